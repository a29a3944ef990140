// A new Ethereum sub-protocol, `kv/1`: an ordinary plugin that gives its messages numbers.
import { createNode, inject, message, on, plugin, request } from 'peerbus';
import { Rlpx, rlp } from 'peerbus/rlpx';

const Put = message('kv/put', rlp(rlp.struct({ key: rlp.text, value: rlp.text })));
const Get = request('kv/get', rlp(rlp.text), rlp(rlp.text));

@plugin({ name: 'kv', version: 1 })
class KeyValue {
  private readonly values = new Map<string, string>();

  constructor() {
    inject(Rlpx).addCapability({ name: 'kv', version: 1, messages: { 0: Put, 1: Get, 2: Get.reply } });
  }

  @on(Put)
  put({ key, value }: { key: string; value: string }) {
    if (this.values.size < 1000) this.values.set(key, value);
  }

  @on(Get)
  get(key: string) {
    return this.values.get(key) ?? '';
  }
}

const server = await createNode({ listen: 'enode://127.0.0.1:0', plugins: [KeyValue] });
const client = await createNode({ plugins: [KeyValue] });
const peer = await client.connect(server.addresses);
await peer.send(Put, { key: 'greeting', value: 'hello over RLPx' });
console.log(`kv/${peer.version(KeyValue)}: ${await peer.request(Get, 'greeting')}`);
await Promise.all([client.close(), server.close()]);
