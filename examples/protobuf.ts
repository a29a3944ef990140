// A message defined by a .proto file. Run: npx tsx examples/protobuf.ts
import { fileURLToPath } from 'node:url';
import { createNode, message, protobuf } from 'peerbus';
import protobufjs from 'protobufjs';

interface Block {
  height: number;
  transactions: string[];
}

const root = await protobufjs.load(fileURLToPath(new URL('block.proto', import.meta.url)));
const NewBlock = message(1001, protobuf<Block>(root.lookupType('Block')), { priority: 'low', compress: true });

const follower = await createNode({ listen: 'tcp://127.0.0.1:0' });
follower.on(NewBlock, ({ height, transactions }) => console.log(`block ${height}: ${transactions.join(', ')}`));

const miner = await createNode();
await miner.connect(follower.addresses);
await miner.broadcast(NewBlock, { height: 7, transactions: ['mint 50', 'pay 20'] });
await miner.close();
await follower.close();
