import { readFileSync, statSync } from 'node:fs';
import { readKeyFile } from 'peerbus';
import { expect, test } from 'vitest';
import { ID, SECRET, sandbox } from './command.js';

test('keygen writes a private file, prints only its id, and never replaces it', async () => {
  const { peerbus, path } = sandbox();
  expect(await peerbus('id --name a')).toMatchObject({ code: 4, stderr: expect.stringContaining('peerbus keygen') });
  const made = await peerbus('keygen --name a');
  const file = path('.peerbus/instances/a/key');
  const text = readFileSync(file, 'utf8');
  expect(made).toEqual({ code: 0, stdout: `${(await readKeyFile(file))?.id}\n`, stderr: `Wrote the key to ${file}\n` });
  expect(statSync(file).mode & 0o777).toBe(0o600);

  expect(await peerbus(['keygen', file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('KEY_FILE_EXISTS'),
  });
  expect(readFileSync(file, 'utf8')).toBe(text);
});

test('id reads a key file as Notepad saves it, and a key in a variable', async () => {
  const { peerbus } = sandbox({
    'my.key': Buffer.from(`\uFEFF# mine\r\n\r\n 0x${SECRET.toUpperCase()} \r\n`, 'utf16le'),
  });
  expect(await peerbus('id my.key')).toEqual({ code: 0, stdout: `${ID}\n`, stderr: '' });
  expect(await peerbus('id --json', { env: { PEERBUS_KEY: SECRET } })).toMatchObject({ stdout: `{"id":"${ID}"}\n` });
});

test('a key under a passphrase runs with it and not without, and no log shows it', async () => {
  const { peerbus, node } = sandbox({ pass: '\uFEFFhunter2\r\n' });
  const { id, encrypted } = JSON.parse((await peerbus('keygen seed.key --json --passphrase-file pass')).stdout);
  expect(encrypted).toBe(true);
  const refused = await peerbus('run --listen 127.0.0.1:0 --key-file seed.key');
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('--passphrase-file') });

  const running = await node('--key-file seed.key --log trace', { env: { PEERBUS_PASSPHRASE: 'hunter2' } });
  expect(running.id).toBe(id);
  expect((await running.stop()).stderr).not.toContain('hunter2');
});
