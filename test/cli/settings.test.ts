import fc from 'fast-check';
import { stringify } from 'smol-toml';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import type { SettingFlags } from '../../src/cli/config/flags.js';
import { readPeerList } from '../../src/cli/config/peer-list.js';
import { loadSettings } from '../../src/cli/config/settings.js';
import { ID, SECRET, sandbox } from './command.js';

const box = sandbox();
let warnings: string[] = [];

beforeEach(() => {
  warnings = [];
  for (const name of Object.keys(process.env)) if (name.startsWith('PEERBUS_')) vi.stubEnv(name, '');
  vi.stubEnv('HOME', box.folder);
});
afterEach(() => vi.unstubAllEnvs());

async function settings(flags: SettingFlags = {}) {
  const { plugins, ...rest } = await loadSettings(flags, { warn: (text) => warnings.push(text) });
  return {
    ...rest,
    plugins: plugins.map(({ module, enabled, options }) => [module, enabled, options.map(({ key }) => key)]),
  };
}
const fromFile = (name: string, content: string | Uint8Array) => settings({ config: box.write(name, content) });
const failure = (result: Promise<unknown>) =>
  result.then(
    () => 'no error',
    ({ code, message }) => `${code} ${message.replaceAll(`${box.folder}/`, '')}`,
  );

const TOML = `network = "café"
listen = ["127.0.0.1:7400"]
seeds = [
  "tcp://${ID}@127.0.0.1:7401",
]
key = "${SECRET}"

[limits]
maxPeers = 50

[plugins.kademlia]
k = 8
`;
const JSON_TEXT = `{
  "network": "café",
  "listen": ["127.0.0.1:7400"],
  "seeds": ["tcp://${ID}@127.0.0.1:7401"],
  "key": "${SECRET}",
  "limits": { "maxPeers": 50 },
  "plugins": { "kademlia": { "k": 8 } }
}
`;
const PEERS = `tcp://${ID}@127.0.0.1:7401\n127.0.0.1:7402\n`;

const SAVED: [string, (text: string) => string | Uint8Array][] = [
  ['clean', (text) => text],
  ['a byte-order mark', (text) => `\uFEFF${text}`],
  ['UTF-16 LE with CRLF', (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['UTF-16 BE with no mark', (text) => Buffer.from(text, 'utf16le').swap16()],
  ['CR alone', (text) => text.replaceAll('\n', '\r')],
  ['no last line break', (text) => text.trimEnd()],
  ['blank lines and comments', (text) => `# it's mine\n\n${text.replaceAll('\n', '\n\n  # "note\n')}`],
  ['stray spaces', (text) => text.replaceAll('\n', ' \t\n  ').replace(/"(127[^"]*|café|9d[^"]*)"/g, '" $1 "')],
  ['no-break and zero-width spaces', (text) => text.replaceAll(' ', '\u00A0').replaceAll('\n', '\u200B\n')],
  ['upper-case hex with 0x', (text) => text.replace(/[0-9a-f]{64}/g, (hex) => `0x${hex.toUpperCase()}`)],
  ['a number in quotes', (text) => text.replace(' 50', ' " 50"')],
];

describe.each(SAVED)('a file with %s', (_, save) => {
  test.each([
    ['node.toml', TOML],
    ['node.json', JSON_TEXT],
    ['toml.conf', TOML],
    ['json.conf', JSON_TEXT],
  ])('%s gives the same settings', async (name, text) => {
    expect(await fromFile(name, save(text))).toEqual({
      network: 'café',
      listen: ['tcp://127.0.0.1:7400'],
      seeds: [`tcp://${ID}@127.0.0.1:7401`],
      key: SECRET,
      limits: { maxPeers: 50 },
      plugins: [['peerbus/kademlia', true, ['k']]],
      dataDir: box.path('.peerbus'),
      folder: box.path('.peerbus'),
    });
  });

  test('gives the same peers', async () => {
    const peers = await readPeerList(box.write('peers.txt', save(PEERS)));
    expect(peers).toEqual([`tcp://${ID}@127.0.0.1:7401`, 'tcp://127.0.0.1:7402']);
  });
});

test('JSON may have comments, trailing commas and nulls, and may be empty', async () => {
  const text = '// mine\n{ "network": "a//b", /* none */ "seeds": null, "$schema": "x", }';
  expect(await fromFile('a.json', text)).toMatchObject({ network: 'a//b', seeds: [] });
  expect(await fromFile('a.json', '')).toMatchObject({ network: 'default', listen: ['tcp://0.0.0.0:0'] });
  expect(warnings).toEqual([expect.stringContaining('a.json sets nothing')]);
});

test('a comment may be in any code page', async () => {
  expect(await fromFile('a.toml', Buffer.from('# café\nnetwork = "a"', 'latin1'))).toMatchObject({ network: 'a' });
});

test('a peer list may have quotes, commas, repeats, and comments in any code page', async () => {
  const text = Buffer.from('"127.0.0.1:1", 127.0.0.1:2; # café\n// old\n/ip4/127.0.0.1/tcp/1 // again\n', 'latin1');
  expect(await readPeerList(box.write('peers.txt', text))).toEqual(['tcp://127.0.0.1:1', 'tcp://127.0.0.1:2']);
});

test('a bad line of a peer list is named but not shown', async () => {
  const message = await failure(readPeerList(box.write('peers.txt', `127.0.0.1:1\n\nhunter2\n`)));
  expect(message).toMatch(/^BAD_CONFIG peers.txt:3: This is not an address: it has no port/);
  expect(message).not.toContain('hunter2');
});

test("the simulator's PEERBUS_SEED is not taken for a seed's address", async () => {
  vi.stubEnv('PEERBUS_SEED', '7');
  expect((await settings()).seeds).toEqual([]);
});

test('flags win over variables, which win over the file', async () => {
  const file =
    'network = "file"\nclient = "file"\nname = "file"\nseeds = "127.0.0.1:1"\nlimits = { maxPeers = 1, memory = 9 }';
  vi.stubEnv('PEERBUS_CONFIG', box.write('layers.toml', `${file}\nkeyFile = "k"\nplugins = ["tls"]`));
  vi.stubEnv('PEERBUS_NETWORK', 'variable');
  vi.stubEnv('PEERBUS_NAME', 'variable');
  vi.stubEnv('PEERBUS_CLIENT', '');
  vi.stubEnv('PEERBUS_KEY', SECRET);
  vi.stubEnv('PEERBUS_SEEDS', '127.0.0.1:2, 127.0.0.1:3');
  vi.stubEnv('PEERBUS_LIMITS_MAX_PEERS', '2');
  expect(await settings({ network: 'flag', plugin: ['peerbus/mdns'] })).toMatchObject({
    network: 'flag',
    name: 'variable',
    client: 'file',
    key: SECRET,
    keyFile: undefined,
    seeds: ['tcp://127.0.0.1:2', 'tcp://127.0.0.1:3'],
    limits: { maxPeers: 2, memory: 9 },
    plugins: [
      ['peerbus/tls', true, []],
      ['peerbus/mdns', true, []],
    ],
  });
  expect(warnings).toEqual([]);
});

test('a variable is named in its error, and one that is nearly a setting gets a warning', async () => {
  vi.stubEnv('PEERBUS_NETWROK', 'x');
  vi.stubEnv('PEERBUS_SERVICE_HOST', 'x');
  vi.stubEnv('PEERBUS_LIMITS_MAX_PEERS', 'many');
  expect(await failure(settings())).toMatch(/^BAD_CONFIG PEERBUS_LIMITS_MAX_PEERS: .* whole number/);
  expect(warnings).toEqual(['PEERBUS_NETWROK is no setting, and is ignored. Did you mean PEERBUS_NETWORK?']);
});

test("a file's relative paths start from its own folder", async () => {
  const text =
    'dataDir = "data"\npeers = "../peers"\nkeyFile = "~/key"\nplugins = [{ module = "./a.ts", options = { b = 1 } }]';
  expect(await fromFile('etc/node.toml', text)).toMatchObject({
    dataDir: box.path('etc/data'),
    peers: box.path('peers'),
    keyFile: box.path('key'),
    plugins: [[box.path('etc/a.ts'), true, ['b']]],
  });
});

test('an instance has a folder of its own inside the data directory, or is refused', async () => {
  const names = fc.string({ unit: fc.constantFrom(...'ab./\\~-: \0'), maxLength: 6 });
  const staysInside = fc.asyncProperty(names, async (name) => {
    const result = await settings({ name, dataDir: '/data' }).catch((error) => error);
    if (result instanceof Error) expect(result.message).toMatch(/^--name: /);
    else expect(result.folder).toMatch(/^\/data\/instances\/[ab][ab.-]*$/);
  });
  await fc.assert(staysInside, { seed: 1, numRuns: 300, examples: [['..'], ['../a'], ['a/../..'], ['a']] });
});

test.each([
  ['7480', '127.0.0.1:7480'],
  [':0', '127.0.0.1:0'],
  ['http://localhost:7480/', 'localhost:7480'],
  ['[::1]:7480', '[::1]:7480'],
  ['false', false],
])('--admin %s means %s', async (admin, meant) => {
  expect(await settings({ admin })).toMatchObject({ admin: meant });
});

test.each([
  ['a.toml', '# lisen\n\nlisen = "x"\n# lisen', /^a.toml:3: lisen: There is no such setting. Did you mean 'listen'\?$/],
  ['a.json', '{\n"data_dir":\n"x" }', /^a.json:2: data_dir: .* Did you mean 'dataDir'\?$/],
  ['a.toml', 'maxPeers = 3', /Did you mean 'limits.maxPeers'\?$/],
  ['a.toml', '[kademlia]\nk = 3', /^a.toml:1: kademlia: .* Did you mean 'plugins.kademlia'\?$/],
  ['a.toml', '[limits]\nmemory = 1\nmaxPeer = 3', /^a.toml:3: limits.maxPeer: .* Did you mean 'maxPeers'\?$/],
  ['a.toml', '[limits]\nseeds = []', /^a.toml:2: limits.seeds: .* above the first \[table\]/],
  ['a.toml', '[limits]\nmaxPeers = "1,000"', /^a.toml:2: limits.maxPeers: .* not '1,000'/],
  ['a.toml', '[limits]\nmaxPeers = "1.000"', /^a.toml:2: limits.maxPeers: .* not '1.000'/],
  ['a.toml', '\nseeds = [\n"127.0.0.1:1",\n"nowhere"]', /^a.toml:2: seeds\[1\]: 'nowhere' is not an address/],
  ['a.toml', 'listen = 7400', /^a.toml:1: listen: It must be an address/],
  ['a.toml', 'network = main', /^a.toml:1:11: This is not valid TOML: .* Text needs quotes.$/],
  ['a.toml', 'network = “main”', /curly quotes/],
  ['a.toml', 'dataDir = "C:\\Users"', /backslash twice/],
  ['a.toml', 'logger = "loud"', /^a.toml:1: logger: .* unknown level 'loud'/],
  ['a.toml', 'passphrase = "a"\npassphraseFile = "b"', /^a.toml:2: passphraseFile: .* not both/],
  ['a.toml', '[plugins]\ntls = 3', /^a.toml:2: plugins.tls: It must be a table/],
  ['a.toml', '[[plugins]]\nmodul = "a"', /^a.toml:2: plugins\[0\].modul: .* 'module' and 'options'/],
  ['a.json', '{\n"name": "a"\n"client": "b" }', /^a.json:3:1: This is not valid JSON: comma expected/],
  ['a.json', '{ "name": "a",\n"name": "b" }', /^a.json:2:1: This key is set a second time/],
  ['a.json', '{ "__proto__": { "network": "x" } }', /^a.json:1: __proto__: There is no such setting/],
  ['a.json', '[]', /^a.json: It must hold an object/],
  ['a.toml', Buffer.from('\nnetwork = "café"', 'latin1'), /^a.toml:2: network: It is not UTF-8/],
])('a mistake in %s is placed: %s', async (name, text, message) => {
  expect((await failure(fromFile(name, text))).replace(/^BAD_CONFIG /, '')).toMatch(message);
});

test('a file that is missing, a folder or too large is refused', async () => {
  expect(await failure(settings({ config: box.path('none') }))).toMatch(/config file none: there is no such file/);
  expect(await failure(settings({ config: box.folder }))).toMatch(/it is a folder/);
  expect(await failure(fromFile('big.toml', ' '.repeat(2 ** 20 + 1)))).toMatch(/limit of 1 MiB/);
});

test.each([
  ['a.toml', `key = ${SECRET}`],
  ['a.toml', `key = "${SECRET}"\noops`],
  ['a.toml', `key = "${SECRET.slice(1)}"`],
  ['a.toml', `seeds = "${SECRET}"`],
  ['a.toml', `listen = "${SECRET.slice(1)}"`],
  ['a.toml', `name = "${SECRET}"`],
  ['a.toml', `${SECRET} = 1`],
  ['a.toml', 'passphrase = "hunter2'],
  ['a.toml', 'pasphrase = "hunter2"'],
  ['a.toml', 'passphrase = ["hunter2"]'],
  ['a.toml', '[limits]\npassphrase = "hunter2"'],
  ['a.json', '{ "passphrase": hunter2 }'],
])('the error for %s does not show the secret in: %s', async (name, text) => {
  const message = await failure(fromFile(name, text));
  expect(message).toMatch(/^BAD_CONFIG a\.\w+:\d/);
  expect(message).not.toMatch(/hunter2|d61b19de/);
});

test('any passphrase comes through TOML and JSON unchanged', async () => {
  const unit = fc.constantFrom(...'a "\'#\\/\n\u00A0\u200B');
  const unchanged = fc.asyncProperty(fc.string({ unit, minLength: 1 }), async (passphrase) => {
    const comment = `# it's "odd\n`;
    expect(await fromFile('p.toml', comment + stringify({ passphrase }))).toMatchObject({ passphrase });
    expect(await fromFile('p.json', `/* it's */${JSON.stringify({ passphrase, name: 'a' })} // '`)).toMatchObject({
      passphrase,
    });
  });
  await fc.assert(unchanged, { seed: 1, numRuns: 60 });
});
