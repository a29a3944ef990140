// Syncs a chain and then the state of its head, and prints a line of JSON at each step. Its argument is JSON too.
import { configure, createNode } from 'peerbus';
import { decodeHeader, Eth } from 'peerbus/eth';
import { Snap } from 'peerbus/snap';

const { dataDir, enodes, network } = JSON.parse(process.argv[2]);
const print = (line) => console.log(JSON.stringify(line));
const hex = (bytes) => Buffer.from(bytes).toString('hex');

const genesis = decodeHeader(Buffer.from(network.genesis, 'hex'));
const node = await createNode({ dataDir, plugins: [configure(Eth, { network: { ...network, genesis } }), Snap] });
node.events.on('peerDisconnect', (peer, { code }) => code === 'BAD_DATA' && print({ dropped: peer.id }));
await Promise.all(enodes.map((enode) => node.connect(enode)));

const head = await node.get(Eth).sync({ quorum: 2, onProgress: ({ head }) => print({ head }) }).done;
const { root } = await node.get(Snap).sync({ onProgress: ({ covered }) => print({ covered }) }).done;
print({ hash: hex(head.hash), root: hex(root) });
await node.close();
