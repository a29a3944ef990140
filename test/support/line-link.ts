import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { inject, type Link, type LinkHost, LocalNode, Seams } from 'peerbus';

/** A link with one lane and nothing else: lines of JSON over TCP, under ids of its own. */
async function lineLink(socket: Socket, localId: string, direction: Link['direction']): Promise<Link> {
  const write = (frame: object) => socket.write(`${JSON.stringify(frame)}\n`);
  const frames: ReturnType<typeof JSON.parse>[] = [];
  const closed = once(socket, 'close').then(
    () => {},
    () => {},
  );
  const lines = createInterface({ input: socket }).on('error', () => {});
  let host: LinkHost | undefined;
  const resume = () => {
    while (host && frames.length > 0 && (!frames[0].type || host.accepts('normal'))) {
      const { bye, type, id, body } = frames.shift();
      if (bye) host.ended(bye, true);
      else if (type) host.message('normal', type, id, Buffer.from(body, 'base64'));
      else host.reply(id, Buffer.from(body, 'base64'));
    }
  };
  lines.on('line', (line) => frames.push(JSON.parse(line)) && resume());
  write({ hello: localId });
  await once(lines, 'line');
  return {
    remote: { id: frames.shift().hello, instance: '', client: 'lines', addresses: [], plugins: new Map() },
    localId,
    address: `lines://127.0.0.1:${socket.remotePort}`,
    direction,
    features: { priorities: false, streams: false, datagrams: false, relayed: true },
    ...{ bytesSent: 0, bytesReceived: 0, buffered: 0, progress: 0, flushed: true, queued: () => 0 },
    resume: () => queueMicrotask(resume),
    start(given) {
      host = given;
      resume();
    },
    send({ kind, name, codec, reply, admission }, id, { bytes }) {
      const type =
        kind === 'reply'
          ? undefined
          : { kind, name, admission, codec: codec.name, replyCodec: reply?.codec.name ?? '' };
      write({ type, id, body: Buffer.from(bytes).toString('base64') });
    },
    close(cause) {
      host = undefined;
      socket.end(`${JSON.stringify({ bye: cause })}\n`);
      return closed;
    },
    destroy: () => void socket.destroy(),
  };
}

/** Adds the scheme `lines://`. */
export class Lines {
  constructor() {
    const id = `line-${inject(LocalNode).id.slice(0, 8)}`;
    inject(Seams).addLinkTransport({
      schemes: ['lines'],
      dial: ({ host, port }) => lineLink(connect(port as number, host), id, 'outbound'),
      async listen({ host, port }, accept) {
        const server = createServer((socket) =>
          accept({
            remote: `lines://${host}`,
            establish: () => lineLink(socket, id, 'inbound'),
            refuse: () => socket.destroy(),
          }),
        );
        await once(server.listen(port, host), 'listening');
        return {
          addresses: [`lines://${host}:${(server.address() as AddressInfo).port}`],
          close: async () => void server.close(),
        };
      },
    });
  }
}
