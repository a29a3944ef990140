/** What the client prints for people. */

import { formatBytes, shortId } from '../../node/wording.js';
import type { NodeDetail, NodeSummary, ServiceEvent, Status } from './api.js';

export function statusRows(status: Status): string[][] {
  const { clock, mocker } = status;
  const pace = clock ? (clock.paused ? 'virtual, paused' : `virtual, at ${clock.speed}× speed`) : 'real';
  return [
    ['adapter', status.adapter],
    ['topology', status.topology],
    ['seed', String(status.seed)],
    ['plugins', status.plugins.join(', ')],
    ['time', `${(status.at / 1000).toFixed(1)} s (${pace})`],
    ['nodes', `${status.running} running of ${status.nodes}`],
    ['links', `${status.links}${status.partitioned ? ', partitioned' : ''}`],
    ['messages', String(status.messages)],
    ['churn', mocker ? `${mocker.mode}, every ${mocker.interval} ms` : 'off'],
  ];
}

export function nodeRows(nodes: readonly NodeSummary[]): string[][] {
  const rows = nodes.map(({ name, id, state, plugins }) => [name, shortId(id), state, plugins.join(', ')]);
  return [['NAME', 'ID', 'STATE', 'PLUGINS'], ...rows];
}

export function detailRows({ name, id, state, addresses, plugins, peers, buckets, counters }: NodeDetail): string[][] {
  const rows = [
    ['name', name],
    ['id', id],
    ['state', state],
    ['plugins', plugins.join(', ')],
    ...addresses.map((address) => ['address', address]),
  ];
  if (!counters) return rows;
  return [
    ...rows,
    ['sent', `${counters.messagesSent} messages, ${formatBytes(counters.bytesSent)}`],
    ['received', `${counters.messagesReceived} messages, ${formatBytes(counters.bytesReceived)}`],
    [
      'broadcasts',
      `${counters.published} published, ${counters.delivered} delivered, ${counters.duplicates} duplicates`,
    ],
    ...(buckets ?? []).map(({ height, ids }) => [`bucket ${height}`, `${ids.length} entries`]),
    ...(peers ?? []).map((peer) => [
      'peer',
      `${peer.name ?? peer.id} (${peer.direction}${peer.held ? '' : ', transient'})`,
    ]),
  ];
}

/** @param names By id. */
export function eventLine(event: ServiceEvent, names: ReadonlyMap<string, string>): string {
  const subject = subjectOf(event, (id) => names.get(id) ?? shortId(id));
  return `${(event.at / 1000).toFixed(3).padStart(9)}  ${event.type} ${event.action} ${subject}`.trimEnd();
}

function subjectOf(event: ServiceEvent, nameOf: (id: string) => string): string {
  switch (event.type) {
    case 'node':
      return event.node.name;
    case 'link':
      return `${nameOf(event.from)} → ${nameOf(event.to)}`;
    case 'message':
      return `${nameOf(event.from)} → ${nameOf(event.to)} ${event.name} ${event.size} B`;
    case 'broadcast':
      if (event.action === 'publish') return `${shortId(event.id)} ${nameOf(event.node)} ${event.name}`;
      return `${shortId(event.id)} ${nameOf(event.from)} → ${nameOf(event.node)}`;
    case 'network':
      return event.action === 'partition' ? event.nodes.map(nameOf).join(', ') : '';
    case 'status':
      return `${event.status.running} nodes, ${event.status.links} links, ${event.status.messages} messages`;
  }
}
