/** The most segments that one direction of a connection has under way, or held for its reader. libutp allows 1,023. */
export const WINDOW = 1000;

/** While all the connections of a transport hold this many segments, each direction gets only `MODEST_WINDOW`. */
export const SHARED_WINDOW = 32_000;
export const MODEST_WINDOW = 64;

/** No larger datagram is taken in, so that `WINDOW` bounds memory too. */
export const MAX_DATAGRAM = 1500;
