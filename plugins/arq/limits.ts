/** The most segments that one direction of a connection has under way, or held for its reader. libutp allows 1,023. */
export const WINDOW = 1000;

/** No larger datagram is taken in, so that `WINDOW` bounds memory too. */
export const MAX_DATAGRAM = 1500;
