import { createNode } from 'peerbus';
import { Nats } from 'peerbus/nats';
import { expect, test, vi } from 'vitest';

vi.mock('@nats-io/transport-node', () => Promise.reject(new Error('Cannot find the package.')));

test('without the client library, the error gives the command that installs it', async () => {
  await expect(createNode({ listen: 'nats://127.0.0.1:1', plugins: [Nats] })).rejects.toMatchObject({
    code: 'UNSUPPORTED',
    message: expect.stringContaining('npm install @nats-io/transport-node'),
  });
});
