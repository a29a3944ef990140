// The commands of the dialing process.
import { randomBytes } from 'node:crypto';
import { quantile } from '../harness/statistics.js';
import { type Client, type Connection, type Echo, type Flood, loadStack, type Stack } from '../stacks/stack.js';
import { Quota } from './quota.js';

const SMALL = randomBytes(64);
const BYTES_BETWEEN_CLOCKS = 16 * 1024;
const PROBE_INTERVAL = 2;
/** Few enough that no stack's limit on pending handshakes is near. */
const DIALS_AT_ONCE = 8;

let stack: Stack;
let client: Client;
let connection: Connection;
let outflow: Flood;
const idle: Connection[] = [];

/** Comes before any other command. */
export async function start(name: string): Promise<void> {
  stack = await loadStack(name);
  client = await stack.client();
}

/** Makes the connection that `flood`, `roundTrips`, `requests` and `probe` use. */
export async function connect(address: string): Promise<void> {
  connection = await client.connect(address);
  outflow = connection.flood;
}

/** Makes `flood` a broadcast. */
export async function connectAll(addresses: string[]): Promise<void> {
  outflow = await client.connectAll(addresses);
}

/** Makes `flood` write to a byte stream. */
export async function openStream(address: string): Promise<void> {
  outflow = await client.openStream(address);
}

/** Sends messages of `size` bytes for a time, and gives their number. */
export function flood(size: number, duration: number): Promise<number> {
  return pour(outflow, size, duration);
}

/** Echoes a second, one at a time. */
export function roundTrips(duration: number): Promise<number> {
  return rate(() => checkedEcho(connection.echo), 1, duration);
}

/** Requests a second. */
export function requests(inFlight: number, duration: number): Promise<number> {
  return rate(() => checkedEcho(connection.request), inFlight, duration);
}

/** Whole visits a second, one at a time. */
export function connects(address: string, duration: number): Promise<number> {
  const visit = async (): Promise<void> => {
    const visitor = await client.connect(address);
    await checkedEcho(visitor.echo);
    await visitor.close();
  };
  return rate(visit, 1, duration);
}

/** Floods at low priority and times echoes at high. They go by a timer, so that a slow one does not hide the next. */
export async function probe(size: number, duration: number): Promise<{ sent: number; p99: number }> {
  const timeEcho = async (): Promise<number> => {
    const start = performance.now();
    await checkedEcho(connection.echoHigh ?? connection.echo);
    return performance.now() - start;
  };
  const probes: Promise<number>[] = [];
  const timer = setInterval(() => probes.push(timeEcho()), PROBE_INTERVAL);
  const sent = await pour(connection.floodLow ?? connection.flood, size, duration).finally(() => clearInterval(timer));
  return { sent, p99: quantile(await Promise.all(probes), 0.99) };
}

/** Connects this many new identities. Each makes one round trip, and then stays. */
export async function addIdlePeers(address: string, count: number): Promise<void> {
  let left = count;
  await together(DIALS_AT_ONCE, async () => {
    while (left-- > 0) {
      const newcomer = await (await stack.client()).connect(address);
      await checkedEcho(newcomer.echo);
      idle.push(newcomer);
    }
  });
}

async function pour(into: Flood, size: number, duration: number): Promise<number> {
  const quota = new Quota(duration, Math.ceil(BYTES_BETWEEN_CLOCKS / size));
  await into(randomBytes(size), quota.another);
  return quota.sent;
}

async function checkedEcho(echo: Echo): Promise<void> {
  const { length } = await echo(SMALL);
  if (length !== SMALL.length) throw new Error(`An echo of ${SMALL.length} bytes came back as ${length}.`);
}

async function rate(action: () => Promise<void>, atOnce: number, duration: number): Promise<number> {
  const start = performance.now();
  const quota = new Quota(duration, atOnce);
  await together(atOnce, async () => {
    while (quota.another()) await action();
  });
  return (quota.sent * 1000) / (performance.now() - start);
}

async function together(count: number, work: () => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, work));
}
