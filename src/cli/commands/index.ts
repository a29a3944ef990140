import type { Command } from 'commander';
import { simCommand } from '../sim/command.js';
import { configCommand } from './config.js';
import { doctorCommand } from './doctor.js';
import { fetchCommand } from './fetch.js';
import { getCommand } from './get.js';
import { handshakeCommand } from './handshake.js';
import { idCommand } from './id.js';
import { keygenCommand } from './keygen.js';
import { lookupCommand } from './lookup.js';
import { newCommand } from './new.js';
import { peersCommand } from './peers.js';
import { pingCommand } from './ping.js';
import { publishCommand } from './publish.js';
import { putCommand } from './put.js';
import { rpcCommand } from './rpc.js';
import { runCommand } from './run.js';
import { shareCommand } from './share.js';
import { subscribeCommand } from './subscribe.js';
import { tokenCommand } from './token.js';
import { trustCommand } from './trust.js';

/**
 * The subcommands, in the order of `--help`. Each adds itself with `program.command(…)`, and imports what is heavy
 * inside its action, so that `--help` is quick. The process ends when the action's promise settles.
 */
export const COMMANDS: readonly ((program: Command) => void)[] = [
  runCommand,
  configCommand,
  keygenCommand,
  idCommand,
  pingCommand,
  handshakeCommand,
  peersCommand,
  doctorCommand,
  lookupCommand,
  putCommand,
  getCommand,
  publishCommand,
  subscribeCommand,
  shareCommand,
  fetchCommand,
  trustCommand,
  rpcCommand,
  tokenCommand,
  newCommand,
  simCommand,
];
