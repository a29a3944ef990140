import type { Command } from 'commander';
import { examples } from '../examples.js';
import { Output } from '../output.js';
import { withProgress } from '../progress.js';
import { stopSignal } from '../signals.js';

/** Adds `peerbus new`. */
export function newCommand(program: Command): void {
  program
    .command('new')
    .summary('write a plugin project')
    .description(
      'Write a TypeScript project with a plugin, its simulator test, a config file, and a tarball of this peerbus.',
    )
    .argument('<name>', 'a folder that is new or empty; its last part names the plugin')
    .addHelpText('after', examples('peerbus new high-scores', 'cd high-scores && npm install && npm test'))
    .action(create);
}

async function create(name: string, _: object, command: Command): Promise<void> {
  const { writeProject } = await import('../scaffold/project.js');
  const output = new Output(command);
  const project = await withProgress('Writing the project', () => writeProject(name, stopSignal()));
  output.result(project, project.folder);
  const folder = /^[\w./-]+$/.test(name) ? name : JSON.stringify(name);
  output.note(`Next: cd ${folder} && npm install && npm test`);
}
