// Compiles and runs the code in README.md and docs/. Each `ts` or `js` block is a whole program, which must exit with 0
// by itself. After the language, `compile-only` marks one that would run for long, and `file=NAME` marks a block of any
// language as a file that the page's later blocks can import or read.
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { blocksOf, manual } from './support/markdown.js';
import { node, project, ROOT, TSC } from './support/programs.js';

const EXTENSIONS: Record<string, string> = { ts: 'ts', typescript: 'ts', js: 'js', javascript: 'js', cjs: 'cjs' };

interface Program {
  /** The page and the line. */
  title: string;
  /** Each has a folder of its own, so that what one writes does not meet another. */
  folder: string;
  files: Record<string, string>;
  /** What Node runs, unless it is only compiled. */
  entry: string | undefined;
}

function programsOf(page: string, markdown: string): Program[] {
  const programs: Program[] = [];
  const named: Record<string, string> = {};
  for (const { line, language, markers, file: name, code } of blocksOf(markdown)) {
    if (name) named[name] = code;
    const extension = EXTENSIONS[language];
    if (!extension) continue;
    const unknown = markers.find((marker) => !/^(compile-only|file=.+)$/.test(marker));
    if (unknown) throw new Error(`${page}:${line} has the marker '${unknown}'. Use compile-only or file=NAME.`);
    programs.push({
      title: `${page}:${line}`,
      folder: `${page.replace(/\W/g, '-')}-${line}`,
      files: name ? { ...named } : { ...named, [`block.${extension}`]: code },
      entry: markers.length > 0 ? undefined : `block.${extension.replace('ts', 'js')}`,
    });
  }
  return programs;
}

/** Compiles all programs at once. The function that it gives runs one, and says what went wrong, if anything. */
async function compile(programs: Program[]) {
  const files = programs.flatMap(({ folder, files }) =>
    Object.entries(files).map(([name, code]) => [`${folder}/${name}`, code]),
  );
  const root = project({
    ...Object.fromEntries(files),
    'none.ts': '',
    'none.cjs': '',
    'ts.json': { extends: './tsconfig.json', compilerOptions: { target: 'ES2022', lib: ['ESNext'], types: ['node'] } },
    // Plain JavaScript has no annotations, but the names that it uses are checked.
    'js.json': {
      extends: './ts.json',
      compilerOptions: { checkJs: true, noEmit: true, noImplicitAny: false, useUnknownInCatchVariables: false },
      include: ['**/*.js', '**/*.cjs'],
    },
  });
  linkDependencies(root);
  expect(await node([TSC, '--init'], root)).toMatchObject({ code: 0 });

  const errors: string[] = [];
  for (const config of ['js.json', 'ts.json']) {
    const { code, stdout, stderr } = await node([TSC, '--project', config], root);
    const found = stdout.split(/^(?=\S)/m).filter(Boolean);
    expect(code === 0 || found.length > 0, `tsc ended with ${code}: ${stderr}`).toBe(true);
    errors.push(...found);
  }
  const errorsOf = ({ folder }: Program) => errors.filter((error) => error.startsWith(`${folder}/`));
  expect(programs.flatMap(errorsOf).sort(), 'errors that belong to no block').toEqual(errors.toSorted());

  return async (program: Program) => {
    const misfits = errorsOf(program).join('');
    if (misfits || !program.entry) return misfits;
    const { code, stderr } = await node([program.entry], join(root, program.folder));
    return code === 0 ? '' : `It ended with ${code}.\n${stderr}`;
  };
}

/** A block may import whatever the project has installed. */
function linkDependencies(root: string) {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  for (const name of Object.keys({ ...dependencies, ...devDependencies })) {
    const link = join(root, 'node_modules', name);
    if (existsSync(link)) continue;
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules', name), link);
  }
}

vi.setConfig({ maxConcurrency: 3 });

beforeAll(async () => {
  expect(await node(['scripts/build.mjs'])).toMatchObject({ code: 0, stdout: '' });
});

describe('the code in the docs', () => {
  const programs = [...manual()].flatMap(([page, markdown]) => programsOf(page, markdown));
  let faultOf: Awaited<ReturnType<typeof compile>>;

  beforeAll(async () => {
    faultOf = await compile(programs);
  });

  test.concurrent.each(programs.map((program) => [program.title, program] as const))('%s', async (_, program) => {
    expect(await faultOf(program)).toBe('');
  });
});

test('a block that does not compile, or that fails, is caught', async () => {
  const blocks: [string, string, RegExp][] = [
    ['ts file=shared.ts', 'export const answer = 42;', /^$/],
    ['ts', "import { answer } from './shared.js'; process.exit(answer);", /ended with 42/],
    ['ts', 'const first: number = [1][0];', /TS2322/],
    ['ts compile-only', 'process.exit(1);', /^$/],
    ['js compile-only', "import { missing } from 'peerbus';", /TS2305/],
    ['js', "throw new Error('broken');", /Error: broken/],
  ];
  const page = blocks.map(([info, code]) => `- Item\n  \`\`\`${info}\n  ${code}\n  \`\`\`\n`).join('');
  const programs = programsOf('page.md', page);
  const faults = await Promise.all(programs.map(await compile(programs)));
  expect(faults).toEqual(blocks.map(([, , fault]) => expect.stringMatching(fault)));
  expect(() => programsOf('page.md', '```ts skip\n```')).toThrow(/page.md:1 has the marker 'skip'/);
});
