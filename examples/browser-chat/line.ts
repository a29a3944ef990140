import { message, text } from 'peerbus';

/** Signed by its writer, so the node in the middle can pass it on but cannot forge it. */
export const Line = message('chat/line', text(), { gossip: true, maxSize: 4096 });
