import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { connect, createSecureContext, createServer } from 'node:tls';
import { selfSigned } from '../../dist/plugins/tls/certificate.js';
import { cryptography } from '../../dist/src/platform/node.js';
import { deframer, frame } from '../framing.js';
import { BATCH_BYTES, type Stack } from '../stack.js';

export const stack: Stack = {
  async serve(count) {
    const secret = randomBytes(32);
    const server = createServer({ ...selfSigned(secret, cryptography.signingKey(secret)), noDelay: true }, (socket) => {
      socket.on('error', () => {});
      socket.on(
        'data',
        deframer((payload, echo) => (echo ? socket.write(frame(payload, true)) : count(payload.length))),
      );
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return String((server.address() as AddressInfo).port);
  },

  async client() {
    const secureContext = createSecureContext({ ca: [] });
    return async (port) => {
      const socket = connect({ host: '127.0.0.1', port: Number(port), secureContext, rejectUnauthorized: false });
      await once(socket.setNoDelay(), 'secureConnect');
      let answered = (_: unknown): void => {};
      socket.on(
        'data',
        deframer((payload) => answered(payload)),
      );
      return {
        async flood(payload, going) {
          while (going()) {
            const room = socket.write(frame(payload, false, Math.ceil(BATCH_BYTES / payload.length)));
            await (room ? setImmediate() : once(socket, 'drain'));
          }
        },
        echo: (payload) =>
          new Promise((resolve) => {
            answered = resolve;
            socket.write(frame(payload, true));
          }),
        close: () => once(socket.end(), 'close'),
      };
    };
  },
};
