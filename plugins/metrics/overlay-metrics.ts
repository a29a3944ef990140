import type { Plugins } from '../../src/core.js';
import { Broadcast } from '../broadcast/index.js';
import { Kademlia } from '../kademlia/index.js';
import { Peering } from '../peering/index.js';
import { Validation } from '../validation/index.js';
import type { Instruments } from './instruments.js';
import type { Labels } from './labels.js';

/** Measures those of the overlay's plugins that the node has. Their reasons come from fixed lists. */
export function measureOverlay(plugins: Plugins, make: Instruments, labels: Labels): void {
  for (const { instance } of plugins.list()) {
    if (instance instanceof Broadcast) measureBroadcast(instance, make, labels);
    if (instance instanceof Kademlia) measureKademlia(instance, make);
    if (instance instanceof Peering) measurePeering(instance, make);
    if (instance instanceof Validation) measureValidation(instance, make);
  }
}

function measureBroadcast(broadcast: Broadcast, make: Instruments, labels: Labels): void {
  const { events } = broadcast;
  const published = make.counter('broadcast_published_total', 'Messages that this node published.', ['type']);
  events.on('publish', ({ name }) => published.inc({ type: labels.own(name).label }));
  const delivered = make.counter('broadcast_delivered_total', 'Messages from other authors.', ['type']);
  events.on('deliver', ({ name }) => delivered.inc({ type: labels.heard(name).label }));
  const drops = make.counter('broadcast_drops_total', 'What Broadcast turned away.', ['reason']);
  events.on('drop', ({ reason }) => drops.inc({ reason }));
  make.total('broadcast_duplicates_total', 'Payloads that were here already.', [], () => [
    [broadcast.stats.duplicates],
  ]);
  make.total('broadcast_pulls_total', 'Messages that this node asked for.', [], () => [[broadcast.stats.pulls]]);
}

function measureKademlia(kademlia: Kademlia, make: Instruments): void {
  make.gauge('kademlia_table_size', 'Entries in the routing table.', [], () => [[kademlia.table.size]]);
  const lookups = make.counter('kademlia_lookups_total', 'Lookups, by whether any node answered.', ['outcome']);
  const queries = make.counter('kademlia_queries_total', 'Nodes that lookups asked.');
  const lookupTime = make.times('kademlia_lookup_seconds', 'Time of a lookup.');
  kademlia.events.on('lookup', ({ duration, asked, found }) => {
    lookups.inc({ outcome: found > 0 ? 'ok' : 'empty' });
    queries.inc(asked);
    lookupTime(duration);
  });
}

function measurePeering(peering: Peering, make: Instruments): void {
  make.gauge('peering_dials', "Peering's dials under way.", [], () => [[peering.stats.dialing]]);
  make.gauge('peering_queue', 'Candidates that wait to be dialed.', [], () => [[peering.stats.queued]]);
  make.gauge('peering_static_down', 'Static peers that are not connected.', [], () => [
    [peering.staticPeers.filter(({ connected }) => !connected).length],
  ]);
}

function measureValidation(validation: Validation, make: Instruments): void {
  make.gauge('validation_bans', 'Bans in force.', [], () => [[validation.bans().length]]);
  const drops = make.counter('validation_drops_total', 'Messages that Validation refused.', ['reason']);
  validation.events.on('drop', ({ reason }) => drops.inc({ reason }));
}
