import { inject, Seams } from 'peerbus';
import { decodeHeader, type Header } from 'peerbus/eth';
import { hex } from './chains.js';

/** A plugin that passes the replies to some requests, by the ends of their names, through functions. */
export function tamper(changes: Record<string, (reply, query) => unknown>) {
  return class Tamper {
    constructor() {
      inject(Seams).wrapHandlers((handler, type) => {
        const change = changes[String(type.name).replace(/.*\//, '')];
        return change ? async (query, ctx) => change(await handler(query, ctx), query) : handler;
      });
    }
  };
}

const flipped = (bytes: Uint8Array) => bytes.map((byte, at) => (at === bytes.length - 1 ? byte ^ 1 : byte));
const changeLast = <T>(list: readonly T[], change: (item: T) => T) =>
  list.map((item, place) => (place === list.length - 1 ? change(item) : item));

/** For each request, a reply that is well formed and false. */
export const LIES = {
  'get-block-headers': (headers) => changeLast<Header>(headers, ({ encoded }) => decodeHeader(flipped(encoded))),
  'get-block-bodies': (bodies) => changeLast(bodies, (body) => ({ ...body, transactions: [hex('02c0')] })),
  'get-receipts': (lists) => changeLast(lists, (list) => changeLast(list, (one) => ({ ...one, status: !one.status }))),
  'get-account-range': (range) => ({
    ...range,
    accounts: changeLast(range.accounts, ({ hash, account }) => ({ hash, account: { ...account, nonce: 999_999n } })),
  }),
  'get-storage-ranges': (ranges) => ({ ...ranges, slots: changeLast(ranges.slots, (slots) => slots.slice(1)) }),
  'get-byte-codes': ({ codes }) => ({ codes: changeLast(codes, flipped) }),
  'get-trie-nodes': ({ nodes }) => ({ nodes: changeLast(nodes, flipped) }),
};
