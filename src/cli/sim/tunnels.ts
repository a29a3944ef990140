import type { TextChannel } from '../../../plugins/admin/index.js';
import { ignore } from '../../node/promises.js';
import type { Adapter } from './adapter.js';

/** The bytes that a reader of events or of RPC replies may leave unread. */
export const MAX_UNREAD = 8 * 2 ** 20;

/** Carries the text of WebSockets to and from the admin API of nodes. */
export class Tunnels {
  private readonly open = new Map<number, { readonly node: string; readonly socket: TextChannel }>();
  private lastChannel = 0;

  add(adapter: Adapter, node: string, socket: TextChannel): void {
    const channel = ++this.lastChannel;
    const fail = (): void => socket.close('the node is not running');
    this.open.set(channel, { node, socket });
    adapter.call(node, 'openRpc', channel).catch(fail);
    socket.listen(
      (text) => void (this.open.has(channel) && adapter.call(node, 'sendRpc', channel, text).catch(fail)),
      () => {
        this.open.delete(channel);
        adapter.call(node, 'closeRpc', channel).catch(ignore);
      },
    );
  }

  /** Passes on what a node has said. With no text, it has ended the channel. */
  deliver(channel: number, text: string | undefined): void {
    const socket = this.open.get(channel)?.socket;
    if (text === undefined) this.end(channel);
    else if ((socket?.buffered ?? 0) > MAX_UNREAD) this.end(channel, `it left more than ${MAX_UNREAD} B unread`);
    else socket?.send(text);
  }

  /** Ends those of one node, or all. */
  close(of?: string): void {
    for (const [channel, { node }] of this.open) if (node === (of ?? node)) this.end(channel, 'the node has gone down');
  }

  private end(channel: number, reason?: string): void {
    this.open.get(channel)?.socket.close(reason);
    this.open.delete(channel);
  }
}
