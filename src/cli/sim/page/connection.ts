import type { ServiceEvent } from '../api.js';
import { byId, setText } from './dom.js';
import { readEvents } from './event-reader.js';

const RETRY_DELAY = 1000;
const NOTICE_TIME = 6000;

/** The page's line to the service. What goes wrong on it is shown as a notice. */
export class Connection {
  private readonly notice = byId('notice');
  private noticeTimer: number | undefined;

  constructor() {
    takeToken();
    addEventListener('hashchange', takeToken);
  }

  /** Resolves to the answer, or to nothing if the request has failed. */
  async call<T>(method: string, path: string, body?: object): Promise<T | undefined> {
    try {
      return await (await request(method, path, body)).json();
    } catch (error) {
      this.tell(error);
      return undefined;
    }
  }

  /** Follows the events for good. `onOpen` is called before each stream, which begins by telling how things stand. */
  async follow(onOpen: () => void, onEvent: (event: ServiceEvent) => void): Promise<never> {
    for (;;) {
      try {
        const { body } = await request('GET', '/events?current=true&filter=node,link,broadcast,network,status');
        this.notice.hidden = true;
        onOpen();
        for await (const events of body ? readEvents(body) : []) events.forEach(onEvent);
      } catch (error) {
        this.tell(error);
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY));
    }
  }

  private tell(error: unknown): void {
    // This is how fetch reports every failure of the network.
    const isLost = error instanceof TypeError || !(error instanceof Error);
    setText(this.notice, isLost ? 'The service does not answer. Is `peerbus sim serve` still running?' : error.message);
    this.notice.hidden = false;
    clearTimeout(this.noticeTimer);
    this.noticeTimer = window.setTimeout(() => this.notice.toggleAttribute('hidden', true), NOTICE_TIME);
  }
}

/** Moves the token from the address bar, where a screenshot would show it, to where a reload finds it. */
function takeToken(): void {
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  if (!token) return;
  sessionStorage.setItem('token', token);
  history.replaceState(null, '', location.pathname);
}

async function request(method: string, path: string, body?: object): Promise<Response> {
  const headers = { authorization: `Bearer ${sessionStorage.getItem('token')}`, 'content-type': 'application/json' };
  const response = await fetch(path, { method, headers, body: body ? JSON.stringify(body) : null });
  if (response.ok) return response;
  if (response.status === 401)
    throw new Error('This page has no valid token. Open the URL that `peerbus sim serve` printed.');
  throw new Error((await response.json()).error.message);
}
