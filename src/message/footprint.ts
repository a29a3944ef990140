/** About twice what V8 needs, so that decoded values fill at most half as much heap as they are charged. */
const OBJECT_COST = 128;
const BYTE_ARRAY_COST = 256;
const SLOT_COST = 32;

/**
 * What a decoded value is charged beyond its encoded bytes, since one byte can stand for a whole object.
 * @param size Its encoded size. It has no more parts than that, unless its codec shares or invents some.
 */
export function footprintOf(value: unknown, size: number): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return 0;
  const unvisited: object[] = [value];
  let total = 0;
  let partsLeft = size;
  try {
    for (let next = unvisited.pop(); next; next = unvisited.pop()) {
      total += OBJECT_COST;
      for (const part of partsOf(next)) {
        if (partsLeft-- === 0) return total + unvisited.length * OBJECT_COST;
        total += SLOT_COST;
        if (typeof part === 'string') total += part.length;
        else if (ArrayBuffer.isView(part)) total += BYTE_ARRAY_COST;
        else if (typeof part === 'object' && part !== null) unvisited.push(part);
      }
    }
  } catch {
    // A getter of a user's codec threw, which is for the handler to meet.
  }
  return total;
}

function partsOf(value: object): Iterable<unknown> {
  if (Array.isArray(value) || value instanceof Set) return value;
  return value instanceof Map ? [...value.keys(), ...value.values()] : Object.values(value);
}
