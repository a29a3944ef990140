#!/usr/bin/env node
/** The `peerbus` command. */

import { Command, CommanderError } from 'commander';
import { VERSION } from '../node/version.js';
import { COMMANDS } from './commands/index.js';
import { ExitCode, onUncaught, reportFailure } from './failure.js';
import { exitWhenFlushed, watchPipes } from './output.js';

const FOOTER = `
Examples:
  peerbus run --listen 127.0.0.1:7400
  peerbus run --name b --seed 127.0.0.1:7400 --plugin ./scores.ts
  peerbus subscribe --name b chat
  peerbus publish chat 'hello, everyone'

'peerbus COMMAND --help' shows a command's options and examples.

Exit codes: 0 done, 1 failed, 2 wrong usage or configuration, 3 a node could not
be reached, 4 nothing was found, 130 or 143 interrupted.`;

const program = new Command('peerbus')
  .description('Run a peerbus node, and talk to one that is running.')
  .version(VERSION, '-V, --version', 'print the version')
  .option('--json', 'print results and errors as JSON, one value a line')
  .helpOption('-h, --help', 'show this help')
  .helpCommand('help [command]', "show a command's help")
  .configureHelp({ showGlobalOptions: true })
  // A usage error is reported below, as any other is.
  .configureOutput({ outputError: () => {} })
  .exitOverride()
  .addHelpText('after', FOOTER);

for (const register of COMMANDS) register(program);

function fail(thrown: unknown): number {
  // Commander has printed the help or the version by now.
  if (thrown instanceof CommanderError && /^commander\.(help|version)/.test(thrown.code)) {
    return thrown.exitCode === 0 ? ExitCode.done : ExitCode.usage;
  }
  return reportFailure(thrown, program.opts().json === true);
}

watchPipes();
onUncaught((thrown) => exitWhenFlushed(fail(thrown)));
// A plugin's forgotten timer must not keep a finished command alive.
program.parseAsync().then(
  () => exitWhenFlushed(ExitCode.done),
  (thrown) => exitWhenFlushed(fail(thrown)),
);
