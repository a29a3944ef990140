// These packages ship no types. This is the part of them that the adapter uses.

declare module '@hyperswarm/secret-stream' {
  import { EventEmitter } from 'node:events';
  import type { Socket } from 'node:net';

  export default class SecretStream extends EventEmitter {
    static keyPair(): object;
    constructor(isInitiator: boolean, socket: Socket, options: { keyPair: object });
    readonly opened: Promise<boolean>;
    write(bytes: Uint8Array): boolean;
    end(): this;
  }
}

declare module 'protomux' {
  import type SecretStream from '@hyperswarm/secret-stream';

  export interface Message {
    send(payload: Uint8Array): boolean;
  }

  export interface Channel {
    /** With no `encoding`, a message is raw bytes. */
    addMessage(options: { onmessage(payload: Uint8Array): void }): Message;
    open(): void;
  }

  export default class Protomux {
    constructor(stream: SecretStream);
    readonly drained: boolean;
    readonly corked: number;
    createChannel(options: { protocol: string }): Channel;
    cork(): void;
    uncork(): void;
  }
}
