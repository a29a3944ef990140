// A machine on the LAN that is no node: it records the announcements that it hears, and sends queries.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import openMdns from 'multicast-dns';
import { requireNamespace, serve } from './serve.mjs';

requireNamespace();
const heard = [];
let mdns;
let socket;

serve({
  async listen(host) {
    socket = createSocket({ type: 'udp4', reuseAddr: true });
    mdns = openMdns({ socket, interface: host, bind: '0.0.0.0' });
    mdns.on('response', ({ additionals: [{ ttl, data }] }) => {
      heard.push({ at: performance.now(), ttl, text: data.map(String) });
    });
    await once(mdns, 'ready');
  },
  /** As a program does that wants the port for itself. */
  async occupy() {
    await once(createSocket('udp4').bind(5353), 'listening');
  },
  ask(times) {
    for (let count = 0; count < times; count++) mdns.query('_peerbus._udp.local', 'PTR');
  },
  sendBytes: (hex) => socket.send(Buffer.from(hex, 'hex'), 5353, '224.0.0.251'),
  heard: () => heard,
});
