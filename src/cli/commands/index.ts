import type { Command } from 'commander';

/**
 * The subcommands, in the order of `--help`. Each adds itself with `program.command(…)`, and imports what is heavy
 * inside its action, so that `--help` is quick. The process ends when the action's promise settles.
 */
export const COMMANDS: readonly ((program: Command) => void)[] = [];
