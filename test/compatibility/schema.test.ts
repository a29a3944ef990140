import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeSchema } from './schema.js';
import { HOME, readRecording, SETS } from './sets.js';

test.each(SETS)('no field, enum value, message type or plugin version of %s has changed or gone', async (set) => {
  const today = await describeSchema();
  const recorded = readRecording(set, 'schema.json');
  const missing = (part) => recorded[part].filter((line) => !today[part].includes(line));
  expect([...missing('fields'), ...missing('types'), ...missing('plugins')]).toEqual([]);
});

// No recording has these, and two ends of one release would agree on any other text.
test.each([
  ['src/connection', "'peerbus/takeover/1'"],
  ['plugins/quic', "'peerbus/1'"],
  ['plugins/nats', '.v1.door.'],
  ['plugins/nats', '.v1.pipe.'],
])('%s still uses the label %s', (folder, label) => {
  const path = join(HOME, '../..', folder);
  const files = readdirSync(path, { recursive: true }).filter((file) => file.endsWith('.ts'));
  expect(files.some((file) => readFileSync(join(path, file), 'utf8').includes(label))).toBe(true);
});
