import { bytes, json, message, msgpack, request, stream, text } from 'peerbus';

export const Echo = request('echo', text(), text());
export const Fetch = request('fetch', text(), bytes());
export const Upload = stream('upload', text());

/** The types whose handlers keep their values for a while. */
export const KEPT = {
  bytes: message('bytes', bytes(), { compress: true }),
  text: message('text', text(), { compress: true }),
  json: message('json', json(), { compress: true }),
  msgpack: message('msgpack', msgpack(), { compress: true }),
};
