import { type Command, Option } from 'commander';
import { PeerbusError } from '../../node/errors.js';
import { examples } from '../examples.js';
import { repeated, wholeNumber } from '../flag-values.js';
import { Output } from '../output.js';
import type { NodeDetail, NodeSummary, Status } from './api.js';
import type { SimClient } from './client.js';
import { detailRows, nodeRows, statusRows } from './listings.js';

/** Loaded when needed, so that `--help` is quick. */
const actions = (): Promise<typeof import('./actions.js')> => import('./actions.js');

type ClientAction = (client: SimClient, output: Output, command: Command) => Promise<void>;

/** Adds `peerbus sim`. */
export function simCommand(program: Command): void {
  const sim = program.command('sim').description('serve a simulated network with a live page, and drive it');
  sim.addHelpText('after', examples('peerbus sim serve --nodes 50', 'peerbus sim node stop node-7'));
  registerServe(sim);
  registerNetwork(sim);
  registerNode(sim.command('node').description("create, list and drive a served network's nodes"));
}

function dataDirOption(): Option {
  const description = 'where the service leaves its address and token';
  return new Option('--data-dir <dir>', description).env('PEERBUS_DATA_DIR').default('~/.peerbus');
}

function registerServe(sim: Command): void {
  const adapter = new Option('--adapter <kind>', 'one simulation, or a process for each node over TCP');
  sim
    .command('serve')
    .description('run a network, and print the URL of its page')
    .option('--nodes <count>', 'how many to begin with (default: 30, or 5 processes)', wholeNumber(0))
    .option('--topology <shape>', 'kademlia, random[:DEGREE], chain, ring, star, full or none', 'kademlia')
    .option('--plugin <module>', 'a plugin for every node; may be repeated', repeated)
    .addOption(adapter.choices(['memory', 'process']).default('memory'))
    .option('--seed <text>', 'decides the keys, the topology and the latencies (default: a new one)')
    .option('--listen <address>', 'a port on loopback, or host:port (default: any free port)')
    .option('--allow-host <name>', 'a name that the Host header may have; may be repeated', repeated)
    .option('--allow-origin <origin>', 'a web origin that may call; may be repeated', repeated)
    .option('--max-body-size <bytes>', 'the largest request (default: 64 MiB)', wholeNumber(1, 2 ** 28))
    .addOption(dataDirOption())
    .addHelpText(
      'after',
      examples(
        'peerbus sim serve',
        'peerbus sim serve --nodes 200 --topology random:6 --plugin ./scores.ts',
        'peerbus sim serve --adapter process --nodes 8 --listen 7800',
      ),
    )
    .action(async (flags, command: Command) => {
      const { serve } = await import('./serve.js');
      await serve(flags, flags.dataDir, new Output(command));
    });
}

/** Adds a subcommand that calls the service. */
function addClient(
  parent: Command,
  usage: string,
  description: string,
  example: string,
  action: ClientAction,
): Command {
  const command = parent
    .command(usage)
    .description(description)
    .addOption(dataDirOption())
    .addOption(new Option('--url <url>', 'what the service printed, in place of --data-dir').env('PEERBUS_SIM_URL'))
    .addHelpText('after', examples(`peerbus sim ${example}`));
  return command.action(async () => {
    const { SimClient } = await import('./client.js');
    const { url, dataDir } = command.opts();
    await action(await SimClient.find(url || undefined, dataDir), new Output(command), command);
  });
}

function registerNetwork(sim: Command): void {
  addClient(sim, 'show', 'show the state of the network', 'show', async (client, output) => {
    const status = await client.call<Status>('GET', []);
    output.table(status, statusRows(status));
  });
  addClient(sim, 'url', 'print the URL of the page, with a token', 'url --json', async (client, output) => {
    const { pageOf } = await import('./whereabouts.js');
    // A service that was killed leaves its file behind.
    await client.call('GET', []);
    output.result({ ...client.access, page: pageOf(client.access) }, pageOf(client.access));
  });
  addClient(
    sim,
    'events',
    'print events as they happen',
    'events --filter node,message:chat',
    async (client, output, command) => (await actions()).printEvents(client, output, command.opts()),
  )
    .option('--current', 'begin with the nodes and links that there are')
    .option('--filter <types>', 'a list of node, link, broadcast, network, status, message and message:NAME');
  addClient(
    sim,
    'snapshot',
    'print the network as JSON, keys included',
    'snapshot > net.json',
    async (client, output) => output.data(await client.call('GET', ['snapshot'])),
  );
  addClient(
    sim,
    'load [file]',
    "replace the network with a snapshot's",
    'load net.json',
    async (client, output, { args }) => (await actions()).loadSnapshot(client, output, args[0] ?? '-'),
  );
}

function registerNode(node: Command): void {
  const create: ClientAction = async (client, output, command) => {
    const { name, keyFile, plugins } = command.opts<{ name?: string; keyFile?: string; plugins?: string }>();
    const { readKeyFile } = await import('../../platform/key-file.js');
    const pair =
      keyFile === undefined ? undefined : await readKeyFile(keyFile, { passphrase: process.env.PEERBUS_PASSPHRASE });
    if (keyFile !== undefined && !pair) {
      throw new PeerbusError('BAD_KEY_FILE', `There is no key file ${keyFile}. Make one with 'peerbus keygen FILE'.`);
    }
    const key = pair && Buffer.from(pair.key).toString('hex');
    const wishes = { name, key, plugins: plugins?.split(/[\s,]+/).filter(Boolean) };
    const made = await client.call<NodeSummary>('POST', ['nodes'], wishes);
    output.result(made, made.name);
  };
  addClient(
    node,
    'create',
    'start a new node, and print its name',
    'node create --name alice --plugins Broadcast',
    create,
  )
    .option('--name <name>', 'serves wherever its id does (default: node-N)')
    .option('--key-file <file>', 'its key (default: one drawn from the seed)')
    .option('--plugins <names>', "a list from those in 'peerbus sim show' (default: what the first nodes got)");

  addClient(node, 'list', 'list the nodes', 'node list', async (client, output) => {
    const nodes = await client.call<NodeSummary[]>('GET', ['nodes']);
    output.table(nodes, nodeRows(nodes));
  });
  addClient(
    node,
    'show <node>',
    "show a node's peers, buckets and counters",
    'node show alice',
    async (client, output, { args }) => {
      const detail = await client.call<NodeDetail>('GET', ['nodes', ...args]);
      output.table(detail, detailRows(detail));
    },
  );

  const switches = {
    start: 'start a node again',
    stop: 'close a node in good order',
    crash: 'end a node with no goodbye',
  };
  for (const [verb, description] of Object.entries(switches)) {
    addClient(node, `${verb} <node>`, description, `node ${verb} alice`, async (client, output, { args }) => {
      const summary = await client.call<NodeSummary>('POST', ['nodes', ...args, verb]);
      output.result(summary, `${summary.name} is ${summary.state}.`);
    });
  }

  const links = [
    { verb: 'connect', method: 'POST', description: 'have a node dial another', outcome: 'connected to' },
    {
      verb: 'disconnect',
      method: 'DELETE',
      description: 'end the link between two nodes',
      outcome: 'disconnected from',
    },
  ];
  for (const { verb, method, description, outcome } of links) {
    addClient(
      node,
      `${verb} <node> <peer>`,
      description,
      `node ${verb} alice bob`,
      async (client, output, { args }) => {
        const [near = '', far = ''] = args;
        const summary = await client.call<NodeSummary>(method, ['nodes', near, 'conn', far]);
        output.result(summary, `${summary.name} is ${outcome} ${far}.`);
      },
    );
  }

  const rpc: ClientAction = async (client, output, command) => {
    const [name = '', method = '', ...args] = command.args;
    return (await actions()).callNode(client, output, {
      node: name,
      method,
      args,
      subscribe: command.opts().subscribe === true,
    });
  };
  addClient(
    node,
    'rpc <node> <method> [args...]',
    "call a method of a node's admin API",
    'node rpc alice node.peers',
    rpc,
  ).option('--subscribe', 'take the method for a subscription, and print its events');
}
