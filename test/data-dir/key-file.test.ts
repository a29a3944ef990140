import { createDecipheriv, scryptSync } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { createKeyFile, createNode, readKeyFile } from 'peerbus';
import { expect, test } from 'vitest';
import { keyFileIn, readKeyFileId, readOrCreateKeyFile } from '../../src/platform/key-file.js';
import { parseKeyText } from '../../src/platform/key-format.js';
import { decodeTextFile } from '../../src/platform/text-file.js';
import { folder } from '../support/folder.js';
import { runs } from '../support/fuzz.js';
import { range } from '../support/world.js';
import { ID, idWith, SECRET } from './identity.js';

const WRITTEN = `# A comment\nversion: 1\nid: ${ID}\nsecret: ${SECRET}\n`;
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

const SAVINGS: Record<string, (text: string) => string | Buffer> = {
  'as it is': (text) => text,
  'with a BOM': (text) => `\ufeff${text}`,
  'as UTF-16LE': (text) => utf16(`\ufeff${text}`),
  'as UTF-16BE': (text) => utf16(`\ufeff${text}`).swap16(),
  'as UTF-16LE with no BOM': utf16,
  'as UTF-16BE with no BOM': (text) => utf16(text).swap16(),
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'with blank lines and spaces': (text) => `\n\n \t${text.replaceAll('\n', ' \u00a0\u200b\n\n  ')}`,
  'with comments in Latin-1': (text) => Buffer.from(`# clé\n${text.replaceAll('\n', ' # née\n')}`, 'latin1'),
  'in upper case': (text) => text.toUpperCase(),
  'with 0x': (text) => text.replace(SECRET, `0x${SECRET}`),
  'in quotes': (text) => text.replace(SECRET, `"${SECRET}"`),
  'in groups': (text) => text.replace(SECRET, SECRET.replace(/.{8}/g, '$& ')),
};

test.each(Object.keys(SAVINGS))('a key file is read when saved %s', async (name) => {
  const file = join(folder(), 'key');
  for (const text of [WRITTEN, SECRET, `${SECRET}\n`, `${SECRET.slice(0, 60)}\n${SECRET.slice(60)}\n`]) {
    writeFileSync(file, SAVINGS[name](text));
    expect(await readKeyFile(file)).toEqual({ id: ID, key: new Uint8Array(Buffer.from(SECRET, 'hex')) });
  }
});

test.each([
  ['holds no key', ''],
  ['holds no key', '# only this\n'],
  ['63 digits, not 64', SECRET.slice(1)],
  ['128 digits, not 64', `${SECRET}\n${SECRET}\n`],
  ['line 2 is neither', `\n${SECRET.slice(1)}g`],
  ['line 1 is neither', '\0'.repeat(64)],
  ['does not match its id', WRITTEN.replace('9d61', '9d62')],
  ['has no secret', WRITTEN.replace(/secret.*/, '')],
  ['secret a second time', `${WRITTEN}secret: ${SECRET}`],
  ['line 5 is no known field', `${WRITTEN}${SECRET}: 1`],
  ['version cannot be read', WRITTEN.replace('version: 1', 'version: one')],
  ['over the limit', ' '.repeat(70_000)],
])('a damaged key file is named, not shown and not replaced: %s', async (problem, text) => {
  const dataDir = folder();
  const file = join(dataDir, 'key');
  writeFileSync(file, text);
  const { code, message } = await createNode({ dataDir }).catch((thrown) => thrown);
  expect(code).toBe('BAD_KEY_FILE');
  for (const part of [file, problem]) expect(message).toContain(part);
  expect(message).not.toMatch(/[0-9a-f]{16}/);
  expect(readFileSync(file, 'utf8')).toBe(text);
});

test.each([
  ['a folder', (file: string) => mkdirSync(file)],
  ['a link to nothing', (file: string) => symlinkSync(`${file}.gone`, file)],
])('a key file that is %s is an error', async (_, make) => {
  const dataDir = folder();
  make(join(dataDir, 'key'));
  await expect(createNode({ dataDir })).rejects.toMatchObject({ code: 'BAD_KEY_FILE' });
});

test('a key file of a later format is refused as such', async () => {
  const file = join(folder(), 'key');
  writeFileSync(file, 'any shape\nversion: 2\n');
  await expect(readKeyFile(file)).rejects.toMatchObject({ code: 'FORMAT_TOO_NEW' });
});

test('no edit of a written key file yields another key', () => {
  const edit = fc.tuple(
    fc.nat(WRITTEN.length),
    fc.nat(80),
    fc.string({ unit: fc.constantFrom(...'0af#: \n'), maxLength: 2 }),
  );
  const property = fc.property(edit, ([at, cut, inserted]) => {
    let outcome: string;
    try {
      const { id } = parseKeyText(WRITTEN.slice(0, at) + inserted + WRITTEN.slice(at + cut), 'key');
      outcome = Buffer.from(id).toString('hex');
    } catch (error) {
      outcome = error.code;
    }
    expect([ID, 'BAD_KEY_FILE', 'FORMAT_TOO_NEW']).toContain(outcome);
  });
  fc.assert(property, runs(1000));
});

test('a key under a passphrase opens with that alone, and damage is told from a wrong one', async () => {
  const dataDir = folder();
  const file = join(dataDir, 'key');
  const id = await idWith({ dataDir, passphrase: 'caf\u00e9' });
  const text = readFileSync(file, 'utf8');
  await expect(createNode({ dataDir })).rejects.toMatchObject({ code: 'PASSPHRASE_NEEDED' });
  const wrong = { code: 'WRONG_PASSPHRASE', message: expect.stringContaining('line break') };
  await expect(createNode({ dataDir, passphrase: 'caf\u00e9\n' })).rejects.toMatchObject(wrong);
  expect([await idWith({ dataDir, passphrase: 'cafe\u0301' }), await readKeyFileId(file)]).toEqual([id, id]);
  expect(readFileSync(file, 'utf8')).toBe(text);

  for (const field of ['id', 'salt', 'nonce', 'encrypted', 'checksum']) {
    const digit = new RegExp(`(?<=^${field}: ).`, 'm');
    writeFileSync(
      file,
      text.replace(digit, (old) => (old === '0' ? '1' : '0')),
    );
    await expect(readKeyFile(file, { passphrase: 'caf\u00e9' })).rejects.toMatchObject({ code: 'BAD_KEY_FILE' });
  }
});

test('an encrypted key file opens by the documented steps', async () => {
  const file = join(folder(), 'key');
  await createKeyFile(file, { key: SECRET, passphrase: 'open' });
  const text = readFileSync(file, 'utf8');
  expect(text).not.toContain(SECRET);
  const field = (name: string) => Buffer.from(text.split(`\n${name}: `)[1], 'hex');
  const key = scryptSync('open', field('salt'), 32, { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 });
  const cipher = createDecipheriv('aes-256-gcm', key, field('nonce'));
  cipher.setAAD(Buffer.from(ID, 'hex')).setAuthTag(field('encrypted').subarray(32));
  expect(cipher.update(field('encrypted').subarray(0, 32), undefined, 'hex') + cipher.final('hex')).toBe(SECRET);
});

test('many that make a key file at once agree on one, and none replaces it', async () => {
  const dataDir = join(folder(), 'new');
  const file = keyFileIn(dataDir);
  expect([await readKeyFile(file), await readKeyFileId(file)]).toEqual([undefined, undefined]);
  const pairs = await Promise.all(range(20).map(() => readOrCreateKeyFile(file)));
  await expect(createKeyFile(file)).rejects.toMatchObject({ code: 'KEY_FILE_EXISTS' });
  expect(readdirSync(dataDir)).toEqual(['key']);

  await using node = await createNode({ dataDir });
  pairs.push(await readOrCreateKeyFile(file));
  expect(new Set(pairs.map(({ id }) => id))).toEqual(new Set([node.id]));
});

test('text comes out the same from every encoding and line ending', () => {
  const line = fc.string({ unit: fc.constantFrom(...'a é€😀\ufffd') });
  const encodings = Object.values(SAVINGS).slice(0, 6);
  const given = [fc.array(line), fc.constantFrom('\n', '\r\n', '\r'), fc.constantFrom(...encodings)] as const;
  const property = fc.property(...given, (lines, ending, save) => {
    const all = ['#', ...lines];
    expect(decodeTextFile(Buffer.from(save(all.join(ending))), 'file')).toBe(all.join('\n'));
  });
  fc.assert(property, runs(100));
});

test('text in a code page is an error that names the line', () => {
  const decode = () => decodeTextFile(Buffer.from('one\r\ncafé\r\n', 'latin1'), 'node.toml');
  expect(decode).toThrow('Line 2 of node.toml is not UTF-8');
});
