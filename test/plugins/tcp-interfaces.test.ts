import { createNode } from 'peerbus';
import { expect, test, vi } from 'vitest';

vi.mock('node:os', async (original) => ({
  ...(await original()),
  networkInterfaces() {
    throw new Error('uv_interface_addresses returned Unknown system error 97');
  },
}));

test('where the system hides its interfaces, a wildcard still listens, and stands for loopback', async () => {
  await using node = await createNode({ listen: 'tcp://0.0.0.0:0' });
  expect(node.addresses).toEqual([expect.stringContaining('@127.0.0.1:')]);
});
