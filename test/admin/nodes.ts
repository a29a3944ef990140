import { configure, createNode, type NodeOptions } from 'peerbus';
import { Admin, type AdminOptions, type AdminTarget, connectAdmin } from 'peerbus/admin';
import { onTestFinished } from 'vitest';

/** A real node with `Admin` listed first, which closes when the test ends. `logs` fills with its log entries. */
export async function start(options: AdminOptions = {}, nodeOptions: NodeOptions = {}) {
  const logs: string[] = [];
  const record = (...entry) => void logs.push(JSON.stringify(entry));
  const logger = { debug: record, info: record, warn: record, error: record, child: () => logger };
  const plugins = [configure(Admin, options), ...(nodeOptions.plugins ?? [])];
  const node = await createNode({ logger, ...nodeOptions, plugins });
  onTestFinished(() => node.close());
  const admin = node.get(Admin);
  return { node, admin, logs, url: admin.endpoints.url as string, socket: admin.endpoints.socket as string };
}

/** A client that closes when the test ends. */
export async function client(target: AdminTarget) {
  const connected = await connectAdmin(target);
  onTestFinished(() => connected.close());
  return connected;
}

/** Gathers events, and lets a test wait for them. */
export function inbox<T>() {
  const events: T[] = [];
  let wake = () => {};
  return {
    events,
    push(event: T) {
      events.push(event);
      wake();
    },
    async take(count: number) {
      while (events.length < count) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
      return events.splice(0, count);
    },
  };
}
