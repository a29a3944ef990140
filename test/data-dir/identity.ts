import { createNode, type NodeOptions } from 'peerbus';

/** The first test vector of RFC 8032. */
export const SECRET = '9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60';
export const ID = 'd75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a';

/** Starts a node and closes it. */
export async function idWith(options: NodeOptions): Promise<string> {
  await using node = await createNode({ logger: false, ...options });
  return node.id;
}
