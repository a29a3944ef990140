// The commands of the process between two others.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { configure, createNode } from 'peerbus';
import { RelayServer } from 'peerbus/relay';

/** Starts a relay that cuts no circuit, and gives its address. */
export async function relay(): Promise<string> {
  const plugins = [configure(RelayServer, { maxCircuitBytes: Number.POSITIVE_INFINITY })];
  return String((await createNode({ listen: 'tcp://127.0.0.1:0', plugins })).addresses[0]);
}

/** Starts nats-server and gives its address, or `null` if it is not installed. */
export async function nats(): Promise<string | null> {
  // The shell ends the server when its input closes, as it does however this process ends.
  const script = 'PATH=$PATH:/usr/sbin; nats-server -a 127.0.0.1 -p -1 & exec 2>&-; read _; kill $!';
  const { stderr } = spawn('sh', ['-c', script], { stdio: ['pipe', 'ignore', 'pipe'] });
  for await (const line of createInterface({ input: stderr })) {
    const [, host] = /client connections on (\S+)/.exec(line) ?? [];
    if (host) return `nats://${host}`;
  }
  return null;
}
