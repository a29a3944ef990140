// A measured process. It runs the functions of one module for the runner, and leaves when the runner does.
import type { Answer, Call } from './worker-process.js';

const loading = import(`../${process.argv[2]}.js`);

async function answer({ id, name, args }: Call): Promise<Answer> {
  try {
    const commands = await loading;
    return { id, result: await commands[name](...args) };
  } catch (error) {
    console.error(error);
    return { id, error: String(error) };
  }
}

process.on('message', async (call: Call) => process.send?.(await answer(call)));
process.on('disconnect', () => process.exit());
