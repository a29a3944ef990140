import { randomBytes } from 'node:crypto';
import { Common, Mainnet } from '@ethereumjs/common';
import { RLPx } from '@ethereumjs/devp2p';
import { onTestFinished } from 'vitest';
import { toHex } from '../support/vectors.js';

/** A node of @ethereumjs/devp2p that listens on loopback until the test ends. */
export async function ethereumjs(capabilities) {
  const common = new Common({ chain: Mainnet });
  const rlpx = new RLPx(randomBytes(32), {
    common,
    capabilities,
    clientId: Buffer.from('ethereumjs/test'),
  });
  onTestFinished(() => rlpx.destroy());
  await new Promise((resolve) => rlpx.listen(0, '127.0.0.1', resolve));
  return {
    rlpx,
    id: toHex(rlpx.id),
    enode: `enode://${toHex(rlpx.id)}@127.0.0.1:${rlpx._server.address().port}`,
    added: new Promise((resolve) => rlpx.events.once('peer:added', resolve)),
  };
}
