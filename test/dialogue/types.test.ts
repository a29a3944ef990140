import { expect, test } from 'vitest';
import { node, project, STRICT, TSC } from '../support/programs.js';

const SOURCE = `
import { json, message, text } from 'peerbus';
import { dialogue, onDialogue, type Opener, type Responder } from 'peerbus/dialogue';

const Fetch = dialogue('fetch', {
  roles: ['client', 'server'],
  start: 'open',
  states: { open: {}, asked: {}, sent: {}, over: {} },
  steps: {
    ask: { by: 'client', from: 'open', to: 'asked', type: message('name', text()) },
    file: { by: 'server', from: 'asked', to: 'sent', type: message('size', json<number>()), body: true },
    missing: { by: 'server', from: 'asked', to: 'over', type: message('why', text()) },
    receipt: { by: 'client', from: 'sent', to: 'over', receipt: true },
  },
});

export async function use(client: Opener<typeof Fetch>, server: Responder<typeof Fetch>) {
  await client.send('ask', 'a');
  const next = await client.receive();
  if (next.step === 'file') [next.value.toFixed(), next.body.getReader()];
  else next.value.toUpperCase();
  (await server.sign('receipt')).parties.client.toUpperCase();
  // @ts-expect-error the value of another type
  await client.send('ask', 1);
  // @ts-expect-error the other role's step
  await client.send('missing', '');
  // @ts-expect-error no body
  await server.send('file', 1);
  // @ts-expect-error its own step
  await client.receive('ask');
  // @ts-expect-error no receipt
  await client.sign('ask');
  // @ts-expect-error no such state
  client.state === 'nowhere';
}

export class Server {
  // @ts-expect-error the wrong role
  @onDialogue(Fetch)
  serve(_client: Opener<typeof Fetch>) {}
}
`;

test('the compiler allows each role only its own steps, with their values and bodies', async () => {
  const folder = project({ 'main.ts': SOURCE, 'tsconfig.json': { compilerOptions: { ...STRICT, noEmit: true } } });
  expect(await node([TSC], folder)).toMatchObject({ code: 0, stdout: '' });
}, 60_000);
