// Each page is a whole node, with a key of its own.
import { type Context, configure, createNode, inject, LocalNode, on, plugin } from 'peerbus';
import { Broadcast } from 'peerbus/broadcast';
import { Ws } from 'peerbus/websocket';
import { Line } from './line.js';

const lines = document.querySelector('ol') as HTMLOListElement;
const status = document.querySelector('output') as HTMLOutputElement;
const form = document.querySelector('form') as HTMLFormElement;
const fields = document.querySelector('fieldset') as HTMLFieldSetElement;
const input = document.querySelector('input') as HTMLInputElement;

@plugin({ name: 'chat' })
class Chat {
  private readonly node = inject(LocalNode);
  private readonly broadcast = inject(Broadcast);

  peerConnect(): void {
    status.value = `You are ${this.node.id.slice(0, 8)}.`;
    fields.disabled = false;
    input.focus();
  }

  peerDisconnect(): void {
    status.value = 'The link is down. Trying again…';
    fields.disabled = true;
  }

  @on(Line)
  show(line: string, { origin }: Context): void {
    const item = document.createElement('li');
    const author = document.createElement('b');
    author.textContent = origin === this.node.id ? 'you' : origin.slice(0, 8);
    // As text, never as HTML.
    item.append(author, line);
    lines.append(item);
    item.scrollIntoView();
  }

  async say(line: string): Promise<void> {
    await this.broadcast.publish(Line, line, { self: true });
  }
}

const node = await createNode({ plugins: [Ws, configure(Broadcast, { mode: 'flood' }), Chat] });

form.addEventListener('submit', (event) => {
  event.preventDefault();
  node.get(Chat).say(input.value).catch(complain);
  form.reset();
});

function complain({ message }: Error): void {
  status.value = message;
}

// The address has no id, since the node makes a new key at each start.
for (;;) {
  await node.connect(`${location.origin.replace('http', 'ws')}/peerbus`).then((peer) => peer.closed, complain);
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
