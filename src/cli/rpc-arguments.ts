import { usageError } from './failure.js';

/** The parameters of a call. Each argument is JSON, or else a string; a lone JSON object or array holds them all. */
export function paramsOf(args: readonly string[]): object {
  const values = args.map(parseArgument);
  const [first] = values;
  return values.length === 1 && typeof first === 'object' && first !== null ? first : values;
}

function parseArgument(text: string, index: number): unknown {
  try {
    const value = JSON.parse(text);
    // Hex such as 12e4, or a long run of digits, would come out changed.
    return typeof value === 'number' && (/e/i.test(text) || Math.abs(value) > Number.MAX_SAFE_INTEGER) ? text : value;
  } catch {
    // An IPv6 address opens with a bracket too.
    if (!/^\s*(\{|\[(?![\da-f:.]+\]:))/i.test(text)) return text;
    throw usageError(`Argument ${index + 1} begins like JSON, but is not. Mind the shell's quotes: '{"key":"motd"}'.`);
  }
}
