/** What today's code declares of its formats, one fact a line. */

import { readdirSync, readFileSync } from 'node:fs';
import { Plugins, Seams } from 'peerbus';
import { simulate } from 'peerbus/sim';
import protobufjs from 'protobufjs';
import { everyPlugin } from './plugins/cast.js';
import { ALICE } from './test-keys.js';

const PROTO = new URL('../../proto/', import.meta.url);

export async function describeSchema() {
  const roots = readdirSync(PROTO).map((file) => protobufjs.parse(readFileSync(new URL(file, PROTO), 'utf8')).root);
  return { fields: roots.flatMap((root) => linesOf(root.resolveAll())).sort(), ...(await describePlugins()) };
}

function linesOf(part): string[] {
  const values = Object.entries(part.values ?? {}).map(([name, number]) => `${part.fullName}.${name} = ${number}`);
  const fields = (part.fieldsArray ?? []).map(({ fullName, id, repeated, resolvedType, type, partOf }) =>
    [fullName, '=', id, repeated && 'repeated', resolvedType?.fullName ?? type, partOf && `in ${partOf.name}`]
      .filter(Boolean)
      .join(' '),
  );
  return [...values, ...fields, ...(part.nestedArray ?? []).flatMap(linesOf)];
}

function describePlugins() {
  return simulate({ seed: 1 }, async (sim) => {
    const node = await sim.add({ plugins: everyPlugin(ALICE.eth), logger: false });
    const types = [];
    node.get(Seams).wrapHandlers((handler, { name, kind, codec, reply, admission }) => {
      types.push([name, kind, codec.name, reply?.codec.name, admission && 'admission'].filter(Boolean).join(' '));
      return handler;
    });
    const named = node.get(Plugins).list();
    const plugins = named.flatMap(({ name, versions }) => (name ? versions.map((each) => `${name} ${each}`) : []));
    return { types: types.sort(), plugins: plugins.sort() };
  });
}
