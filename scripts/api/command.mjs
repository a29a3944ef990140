// Describes the `peerbus` command: its subcommands and flags, its settings, and the routes of `sim serve`.
import { Command } from 'commander';
import { COMMANDS } from '../../dist/src/cli/commands/index.js';
import { FIELD_NAMES } from '../../dist/src/cli/config/fields.js';
import { ExitCode } from '../../dist/src/cli/failure.js';
import { ROUTES } from '../../dist/src/cli/sim/routes.js';
import { page } from './page.mjs';

function argumentOf(argument) {
  const name = argument.name() + (argument.variadic ? '...' : '');
  return argument.required ? `<${name}>` : `[${name}]`;
}

function flagOf({ flags, argChoices, defaultValue, envVar }) {
  const notes = [
    argChoices?.join(' | '),
    defaultValue !== undefined && `default ${JSON.stringify(defaultValue)}`,
    envVar && `or ${envVar}`,
  ];
  return [`  ${flags}`, ...notes.filter(Boolean)].join('  ');
}

function subcommandsOf(parent, prefix) {
  return parent.commands.flatMap((command) => {
    const name = `${prefix} ${command.name()}`;
    const usage = [name, ...command.registeredArguments.map(argumentOf)].join(' ');
    return [[usage, ...command.options.map(flagOf).sort()].join('\n'), ...subcommandsOf(command, name)];
  });
}

export function describeCommand() {
  const program = new Command();
  for (const register of COMMANDS) register(program);
  return page('The command', {
    'Subcommands and their own flags': subcommandsOf(program, 'peerbus'),
    'Exit codes': Object.entries(ExitCode).map(([name, code]) => `${code} ${name}`),
    Settings: FIELD_NAMES,
    'Routes of the simulator service': Object.keys(ROUTES),
  });
}
