import { createNode } from 'peerbus';
import { expect, test } from 'vitest';
import { sandbox } from './command.js';

test('a strict node is managed from the command, and keeps its list over a restart', async () => {
  const { node, peerbus } = sandbox({ 'node.toml': '[plugins.trust]\nstrict = true\n' });
  await using friend = await createNode({ logger: false });
  const first = await node('--config node.toml');
  await expect(friend.connect(first.address)).rejects.toMatchObject({ code: 'REFUSED' });
  expect(await peerbus(`trust add ${friend.id} laptop`)).toMatchObject({ code: 0, stdout: 'Trusted laptop\n' });
  await first.stop('SIGKILL');

  const second = await node('--config node.toml');
  const peer = await friend.connect(second.address);
  expect(await peerbus('trust list')).toMatchObject({ stdout: `${friend.id}  laptop\n`, stderr: '' });
  expect(await peerbus('trust remove laptop')).toMatchObject({ code: 0 });
  expect((await peer.closed).code).toBe('REFUSED');
  expect(await peerbus('trust remove laptop')).toMatchObject({ code: 4 });
  await second.stop('SIGTERM');
});
