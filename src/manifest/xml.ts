import { SaxesParser } from 'saxes';
import { badInput, type ShiplaneError } from '../errors.js';
import { decodeText, oneLine } from '../text.js';
import { LIMITS, pastLimit } from './limits.js';

export interface Element {
  tag: string;
  attributes: Readonly<Record<string, string | undefined>>;
  children: Element[];
  /** `file:line` */
  where: string;
}

export function manifestFault({ where }: Pick<Element, 'where'>, message: string, hint: string): ShiplaneError {
  return badInput('bad-manifest', oneLine(`${where}: ${message}`), hint);
}

/** An attribute's value. As for `repo`, an empty one is a missing one. */
export function optional(element: Element, attribute: string): string | undefined {
  return element.attributes[attribute] || undefined;
}

export function required(element: Element, attribute: string): string {
  const value = optional(element, attribute);
  if (value !== undefined) return value;
  throw manifestFault(element, `<${element.tag}> has no ${attribute}`, `Add ${attribute}="…" to it.`);
}

/** A yes or no. Any other value counts as left out. */
export function flag(element: Element, attribute: string): boolean | undefined {
  const value = element.attributes[attribute] ?? '';
  if (/^(yes|true|1)$/i.test(value)) return true;
  return /^(no|false|0)$/i.test(value) ? false : undefined;
}

/** The text of an XML file, in whichever encoding it marks or declares. */
export function decodeXml(bytes: Buffer, file: string): string {
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']/.exec(bytes.toString('latin1', 0, 1024))?.[1];
  // Python, and so `repo`, also knows this encoding as latin-1.
  return decodeText(bytes, file, declared?.replace(/^latin[-_]1$/i, 'latin1'));
}

/** Parses a manifest strictly, but for blank lines before its declaration. */
export function parseXml(text: string, file: string): Element {
  const body = text.trimStart();
  if (body === '') throw manifestFault({ where: file }, 'the file is empty', 'Write a <manifest> in it.');
  const skippedLines = text.slice(0, text.length - body.length).split('\n').length - 1;
  const parser = new SaxesParser();
  const here = (): string => `${file}:${parser.line + skippedLines}`;
  const document: Element = { tag: '', attributes: {}, children: [], where: file };
  const open = [document];
  let elements = 0;
  let where = file;

  parser.on('error', ({ message }) => {
    const reason = message.replace(/^\d+:\d+: /, '').replace(/\.$/, '');
    throw manifestFault({ where: here() }, `not well-formed XML: ${reason}`, 'Correct the XML at or before that line.');
  });
  parser.on('doctype', (doctype) => {
    if (!doctype.includes('<!ENTITY')) return;
    throw manifestFault({ where: here() }, 'entity expansion is refused', 'Write the values out, or use <include>.');
  });
  parser.on('opentagstart', () => {
    // The parser has read the character after the name, which may have ended the line.
    where = parser.column === 0 ? `${file}:${parser.line + skippedLines - 1}` : here();
  });
  parser.on('opentag', ({ name, attributes }) => {
    if (open.length > LIMITS.levels + 1) throw pastLimit(where, `elements nest deeper than ${LIMITS.levels} levels`);
    if (++elements > LIMITS.elements) throw pastLimit(where, 'it has more than 400,000 elements');
    const element: Element = { tag: name, attributes, children: [], where };
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => open.pop());
  parser.write(body).close();

  const [root = document] = document.children;
  if (root.tag === 'manifest') return root;
  throw manifestFault(root, `the root element is <${root.tag}>, not <manifest>`, 'Check that this is a repo manifest.');
}
