import { expect, test } from 'vitest';
import { node } from '../support/programs.js';

test("a query that the name server ignores ends with the node's timers, and is not sent again", async () => {
  const program = `
    import { createSocket } from 'node:dgram';
    import dns from 'node:dns/promises';
    import { once } from 'node:events';
    const server = createSocket('udp4').bind(0, '127.0.0.1');
    await once(server, 'listening');
    dns.setServers(['127.0.0.1:' + server.address().port]);
    server.on('message', () => console.log('asked'));
    const { readTxt } = await import('./dist/plugins/discv4/txt.js');
    const clock = { sleep: () => once(server, 'message').then(() => Promise.reject('closed')) };
    await readTxt(undefined, 'nodes.example', clock).catch(console.log);
    server.unref();`;
  expect(await node(['--input-type=module', '--eval', program])).toMatchObject({ code: 0, stdout: 'asked\nclosed\n' });
});
