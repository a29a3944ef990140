/** The end of a subcommand's help: `command.addHelpText('after', examples(…))`. */
export function examples(...lines: readonly string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}
