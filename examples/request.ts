// A request, its reply, and a refusal. Run: npx tsx examples/request.ts
import { createNode, json, on, PeerbusError, plugin, ReplyError, request } from 'peerbus';

const Divide = request('math/divide', json<[number, number]>(), json<number>());

@plugin({ name: 'calculator' })
class Calculator {
  @on(Divide)
  divide([dividend, divisor]: [number, number]): number {
    if (divisor === 0) throw new ReplyError('cannot divide by zero');
    return dividend / divisor;
  }
}

const server = await createNode({ listen: 'tcp://127.0.0.1:0', plugins: [Calculator] });
const client = await createNode();
const peer = await client.connect(server.addresses);

console.log(`84 / 2 = ${await peer.request(Divide, [84, 2])}`);
try {
  await peer.request(Divide, [1, 0]);
} catch (error) {
  if (error instanceof PeerbusError) console.log(`1 / 0 failed with ${error.code}: ${error.message}`);
}

await client.close();
await server.close();
