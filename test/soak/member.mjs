import { fork, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE = 120_000;
let lives = 0;

/** A place in the soak's network, which one process after another fills. It emits what they tell, and `fault`. */
export class Member extends EventEmitter {
  id;
  address;
  /** Counts up over all processes, so that a later one's letters sort after an earlier one's. */
  life;
  #child;
  #ending = false;

  constructor(index, dataDir) {
    super();
    this.name = `node ${index}`;
    this.dataDir = dataDir;
    // On an address of its own, no outgoing connection takes its port while it is down.
    this.listen = `tcp://127.0.77.${index + 1}:0`;
  }

  async start(seeds) {
    this.life = lives++;
    this.#ending = false;
    const options = JSON.stringify({ life: this.life, seeds, listen: this.listen, dataDir: this.dataDir });
    const child = fork(new URL('node.mjs', import.meta.url), [options], {
      execArgv: ['--expose-gc'],
      // Each pause makes many handshakes time out, and each of those is a warning.
      env: { PEERBUS_LOG: 'error', ...process.env },
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    });
    this.#child = child;
    createInterface(child.stdout).on('line', (line) => {
      const { event, ...details } = JSON.parse(line);
      this.emit(event, details);
    });
    child.on('exit', (code, signal) => {
      if (!this.#ending) this.emit('fault', { text: `It ended unasked, with ${signal ?? code}.` });
    });
    [{ id: this.id, address: this.address }] = await this.#within(this, 'up', 'start');
    this.listen = this.address.replace(`${this.id}@`, '');
  }

  order(name, argument) {
    this.#child.send([name, argument], () => {});
  }

  async close() {
    this.#ending = true;
    this.order('close');
    const [code] = await this.#within(this.#child, 'close', 'end after close()');
    if (code !== 0) this.emit('fault', { text: `It closed with the status ${code}.` });
  }

  /** Sends SIGKILL before it returns. That ends a stopped process too. */
  kill() {
    this.#ending = true;
    return this.#child?.kill('SIGKILL') ? once(this.#child, 'close') : undefined;
  }

  forgetKey() {
    rmSync(this.dataDir, { recursive: true });
  }

  /** A shell holds the pause until its input ends, so even if this process is killed, none stays stopped. */
  async pause(duration) {
    const script = 'kill -STOP $0; read _; kill -CONT $0';
    const shell = spawn('sh', ['-c', script, String(this.#child.pid)], { stdio: ['pipe', 'ignore', 'ignore'] });
    await sleep(duration);
    shell.stdin.end();
    await once(shell, 'exit');
  }

  #within(emitter, event, what) {
    return once(emitter, event, { signal: AbortSignal.timeout(PATIENCE) }).catch((cause) => {
      throw new Error(`The process of ${this.name} did not ${what}.`, { cause });
    });
  }
}
