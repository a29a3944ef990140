import {
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from 'jsonc-parser';
import { type Document, plainSpaces, syntaxAdvice } from './document.js';
import { configError } from './given.js';

const STRING_OR_COMMENT = /"(?:\\.|[^"\\\n])*"|\/\*[\s\S]*?\*\/|\/\/.*|#.*/;

/** Reads JSON that may have comments and trailing commas. Throws `BAD_CONFIG`, with the line and column. */
export function parseJson(original: string, file: string): Document {
  // No JSON string spans lines, so a line that begins with # can only be a comment.
  const text = plainSpaces(original, STRING_OR_COMMENT).replace(/^[ \t]*#.*/gm, '');
  const lineAt = (offset: number): number => text.slice(0, offset).split('\n').length;
  const place = (offset: number): string =>
    `${file}:${lineAt(offset)}:${offset - text.slice(0, offset).lastIndexOf('\n')}`;

  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [first] = errors;
  if (first) {
    const problem = printParseErrorCode(first.error)
      .replace(/\B[A-Z]/g, ' $&')
      .toLowerCase();
    const advice = syntaxAdvice(text.split('\n')[lineAt(first.offset) - 1] ?? '');
    throw configError(place(first.offset), `This is not valid JSON: ${problem}.${advice}`);
  }
  const repeated = root && repeatedKey(root);
  if (repeated) throw configError(place(repeated.offset), 'This key is set a second time. Keep one of the two.');

  return {
    value: root ? getNodeValue(root) : {},
    lineOf(path) {
      const node = root && findNodeAtLocation(root, [...path]);
      return node && lineAt((node.parent?.type === 'property' ? node.parent : node).offset);
    },
  };
}

function repeatedKey({ type, children = [] }: Node): Node | undefined {
  const seen = new Set<unknown>();
  for (const child of children) {
    const key = child.children?.[0]?.value;
    const repeated = type === 'object' && seen.has(key) ? child : repeatedKey(child);
    if (repeated) return repeated;
    seen.add(key);
  }
  return undefined;
}
