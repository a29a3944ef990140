import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readConfigFile } from '../../src/cli/config/config-file.js';
import { readFields } from '../../src/cli/config/fields.js';
import { checkPlugins, residentPlugins } from '../../src/cli/node/resident.js';
import { ROOT, SECRET, sandbox } from './command.js';

test('config prints what is in force, without secrets, and writes nothing', async () => {
  const { peerbus, path } = sandbox({
    'etc/node.toml': `network = "file"
      key = "${SECRET}"
      peers = "peers.txt"
      [limits]
      maxPeers = "50"
      [plugins.admin]
      secret = "${SECRET}"
      socket = true
      [plugins."./mine.js"]
      pin = "0123"
      db = { url = "postgres://me:hunter2@db/x?ssl=1&password=hunter2", apiKey = "hunter2" }`,
    'etc/peers.txt': '127.0.0.1:1',
    'etc/mine.js': 'export default class Mine {}',
  });
  const env = { PEERBUS_NETWORK: 'variable', PEERBUS_PASSPHRASE: 'hunter2' };
  const { code, stdout, stderr } = await peerbus('config --config etc/node.toml --seed 127.0.0.1:2', { env });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).not.toMatch(/hunter2|9d61b19d/);
  expect(JSON.parse(stdout)).toMatchObject({
    network: 'variable',
    seeds: ['tcp://127.0.0.1:2'],
    key: '[hidden]',
    limits: { maxPeers: 50, maxPending: 64 },
    plugins: {
      peering: { static: ['tcp://127.0.0.1:1'] },
      [path('etc/mine.js')]: { pin: '0123', db: { url: 'postgres://me:[hidden]@db/x?ssl=1&password=[hidden]' } },
    },
  });
  expect(existsSync(path('.peerbus'))).toBe(false);
});

describe("plugins' options", () => {
  const { write, folder } = sandbox();
  async function inForce(text: string) {
    const fields = readFields(await readConfigFile(write('node.toml', text)));
    const settings = {
      listen: [],
      seeds: [],
      network: 'n',
      limits: {},
      plugins: [],
      dataDir: folder,
      folder,
      ...fields,
    };
    const plugins = await residentPlugins(settings, { warn: expect.unreachable });
    await checkPlugins(settings, plugins);
    return plugins.describe();
  }

  test('numbers and booleans in quotes count where the plugin wants them', async () => {
    const text = '[plugins]\npeering = { target = "3", outboundShare = " 0.5" }\nkademlia.k = "8"\nadmin.listen = "0"';
    expect(await inForce(text)).toMatchObject({
      peering: { target: 3, outboundShare: 0.5 },
      kademlia: { k: 8 },
      trust: {},
      admin: { listen: '0' },
    });
  });

  test('a default plugin can be switched off, and seeds of both places add up', async () => {
    const text = 'seeds = "127.0.0.1:1"\n[plugins]\nadmin = false\ndiscovery.seeds = "127.0.0.1:2"';
    expect(await inForce(text)).toEqual({
      discovery: { seeds: ['127.0.0.1:2', 'tcp://127.0.0.1:1'] },
      broadcast: {},
      trust: {},
    });
  });

  test.each([
    ['[plugins.peering]\n\ntraget = 3', /node.toml:3: plugins.peering.traget: .* Did you mean 'target'\?/],
    ['[plugins.peering]\ntarget = "-3"', /node.toml:2: plugins.peering.target: .* whole number/],
    ['[plugins.admin.namespaces]\nhttp = []\nwss = []', /node.toml:3: plugins.admin.namespaces.wss: .* 'ws'\?/],
    ['[plugins.peering]\nallow = ["10.0.0.0/99"]', /node.toml:2: plugins.peering.allow\[0\]: .*10.0.0.0\/99/],
    ['\nplugins = ["peerbus/kademila"]', /node.toml:2: plugins\[0\]: .* Did you mean 'kademlia'\?/],
  ])('a mistake has its line: %s', async (text, message) => {
    await expect(inForce(text)).rejects.toThrow(message);
  });
});

test('the files in the docs are valid, and say the same', async () => {
  const page = readFileSync(join(ROOT, 'docs/configuration.md'), 'utf8');
  const block = (language: string) => new RegExp(`\`\`\`${language}\n([^\`]*)`).exec(page)?.[1] ?? '';
  const { peerbus } = sandbox({
    'a.toml': block('toml'),
    'a.json': block('json'),
    'scores.ts': 'export class Scores {}',
  });
  const [toml, json] = await Promise.all([peerbus('config --config a.toml'), peerbus('config --config a.json')]);
  expect(toml).toMatchObject({ code: 0, stdout: expect.stringContaining('scores.ts') });
  expect(json).toEqual(toml);
});
