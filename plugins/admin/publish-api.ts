import { inject, type OptionRule, PeerbusError, rules, Seams, type TypeName } from '../../src/core.js';
import { Broadcast, type PublishResult } from '../broadcast/index.js';
import { type RouteRequest, RpcRegistry } from '../rpc/index.js';
import { Installed } from './installed.js';
import { fromBase64, fromJson, textOf } from './json.js';
import { type Content, NamedTypes } from './named-types.js';
import { TYPE } from './node-api.js';

const ANY_STRING: OptionRule = { expected: 'a string', test: (value) => typeof value === 'string' };

const PARAMS = {
  type: TYPE,
  'text?': ANY_STRING,
  'json?': { expected: 'JSON', test: () => true },
  'base64?': ANY_STRING,
  'channel?': rules.string,
  'codec?': rules.string,
  'self?': rules.boolean,
};

/** `broadcast.publish` and `POST /publish/:type`. */
export class PublishApi {
  private readonly installed = new Installed();
  private readonly types = new NamedTypes(inject(Seams));

  constructor() {
    const registry = inject(RpcRegistry);
    registry.addMethod('broadcast.publish', this.call.bind(this), { params: PARAMS });
    registry.addRoute('POST /publish/:type', (request) => this.post(request), { namespace: 'broadcast' });
  }

  private call(
    type: TypeName,
    text?: string,
    json?: unknown,
    base64?: string,
    channel?: string,
    codec?: string,
    self?: boolean,
  ): Promise<PublishResult> {
    const given: Content[] = [];
    if (text !== undefined) given.push({ form: 'text', value: text });
    if (base64 !== undefined) given.push({ form: 'bytes', value: fromBase64(base64, "'base64'") });
    // Beside another form, a `null` only keeps its position.
    if (json !== undefined && (json !== null || given.length === 0)) given.push({ form: 'json', value: json });
    const [content, surplus] = given;
    if (content && !surplus) return this.publish(type, content, channel, codec, self);
    throw new PeerbusError('BAD_PARAMS', "broadcast.publish takes exactly one of 'text', 'json' and 'base64'.");
  }

  private post({ params, query, headers, body }: RouteRequest): Promise<PublishResult> {
    const { channel, codec, self = 'true', ...others } = Object.fromEntries(query);
    if (Object.keys(others).length > 0 || !['true', 'false'].includes(self)) {
      throw new PeerbusError('BAD_PARAMS', 'The query takes channel=NAME, codec=NAME and self=false.');
    }
    const content = contentOf(String(headers['content-type']), body);
    return this.publish(params.type ?? '', content, channel, codec, self === 'true');
  }

  /** The caller is outside the node, so by default the node's own handlers hear it too. */
  private publish(
    name: TypeName,
    content: Content,
    channel?: string,
    codec?: string,
    self = true,
  ): Promise<PublishResult> {
    const broadcast = this.installed.need(Broadcast);
    const [type, encoded] = this.types.encode(name, content, codec);
    return broadcast.publish(type, encoded, { channel, self });
  }
}

/** Any other media type is text, since `curl -d` calls everything a form. */
function contentOf(mediaType: string, body: Uint8Array): Content {
  if (/^application\/octet-stream\b/i.test(mediaType)) return { form: 'bytes', value: body };
  const text = textOf(body);
  if (text === undefined) {
    throw new PeerbusError('BAD_REQUEST', 'The body is not UTF-8. Send bytes as application/octet-stream.');
  }
  if (!/^application\/json\b/i.test(mediaType)) return { form: 'text', value: text };
  try {
    return { form: 'json', value: fromJson(JSON.parse(text.trim())) };
  } catch (thrown) {
    throw thrown instanceof PeerbusError ? thrown : new PeerbusError('BAD_JSON', 'The body is not JSON.');
  }
}
