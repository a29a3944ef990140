import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import SecretStream from '@hyperswarm/secret-stream';
import encodings from 'compact-encoding';
import Protomux from 'protomux';
import { BATCH_BYTES, type Stack } from '../stack.js';

type Handler = (payload: Uint8Array) => void;

// These packages ship no types, so the result's is inferred.
function open(socket: Socket, initiator: boolean, keyPair: unknown, onData: Handler, onEcho: Handler) {
  const stream = new SecretStream(initiator, socket, { keyPair });
  stream.on('error', () => {});
  const mux = Protomux.from(stream);
  const channel = mux.createChannel({ protocol: 'bench' });
  const data = channel.addMessage({ encoding: encodings.raw, onmessage: onData });
  const echo = channel.addMessage({ encoding: encodings.raw, onmessage: onEcho });
  channel.open();
  return { stream, mux, data, echo };
}

/** secret-stream and protomux over TCP. With `corked`, the sender batches each tick's messages by hand. */
export function hyperswarm(corked: boolean): Stack {
  return {
    async serve(count) {
      const keyPair = SecretStream.keyPair();
      const server = createServer({ noDelay: true }, (socket) => {
        const { stream, echo } = open(
          socket,
          false,
          keyPair,
          ({ length }) => count(length),
          (payload) => echo.send(payload),
        );
        stream.on('end', () => stream.end());
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      return String((server.address() as AddressInfo).port);
    },

    async client() {
      const keyPair = SecretStream.keyPair();
      return async (port) => {
        let answered = (_: unknown): void => {};
        const socket = connect({ host: '127.0.0.1', port: Number(port), noDelay: true });
        const { stream, mux, data, echo } = open(
          socket,
          true,
          keyPair,
          () => {},
          (payload) => answered(payload),
        );
        await stream.opened;
        return {
          async flood(payload, going) {
            while (going()) {
              if (corked) mux.cork();
              for (let size = 0; size < BATCH_BYTES; size += payload.length) {
                if (!data.send(payload) && !corked) await once(stream, 'drain');
              }
              if (corked) mux.uncork();
              await (mux.drained ? setImmediate() : once(stream, 'drain'));
            }
          },
          echo: (payload) =>
            new Promise((resolve) => {
              answered = resolve;
              echo.send(payload);
            }),
          close: () => once(stream.end(), 'close'),
        };
      };
    },
  };
}

export const stack: Stack = hyperswarm(false);
