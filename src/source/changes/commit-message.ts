// Commit messages, read by the rules of Conventional Commits and as git and the hosts write them.
import { CommitParser } from 'conventional-commits-parser';

/** One change that a message describes. One that does not follow the rules has no `type`. */
export interface ParsedCommit {
  /** Its first line, without a host's prefix. */
  header: string;
  /** In lower case. */
  type?: string;
  scope?: string;
  breaking: boolean;
  subject: string;
  /** What a `Release-As:` footer says. */
  releaseAs?: string;
  /** What it undoes. The ids may be abbreviated, or missing. */
  reverts?: { header?: string; ids: string[] };
  /** Set for a change that the body of a squash or a merge lists. `id` is the commit that it once was, if that is given. */
  listed?: { id?: string };
  /** A line that looks like a type or a footer, and is not counted as one, with the reason. */
  nearMiss?: { line: string; why: string };
}

const HEADER = /^([a-z][\w-]*)(?:\((.*?)\))?(!)?: +(\S.*)$/i;
/** In lower case the words need their colon, since a sentence may begin with them. */
const FOOTER =
  /^ {0,3}(?:[*-] +)?\**(BREAKING[ -]CHANGES?(?=[:*\s]|$)|(?:[Bb]reaking[ -][Cc]hange|[Rr]elease-[Aa]s|RELEASE-AS)(?=\**:))[:*\s]*(.*)/;
/** What Azure DevOps, Bitbucket Server and Gitea put around the title of a pull request. */
const HOST_PREFIX = /^(?:Merged PR \d+: |Pull request #\d+: )(.+)$|^Merge pull request '(.+)' \(#\d+\) from /;
/** A first line that says only that the body has the changes. */
const HOST_LINE = /^(Squashed commit of the following:|Merged in .+|Merge (pull request|branch) .+)$/;
const PULL_REQUEST_SUFFIX = / \([#!]\d+\)$/;
const SQUASHED_COMMIT = /^commit ([0-9a-f]{40,64}).*\n(?:\w+: .*\n)+\n/m;
/** In a body, most types must be in lower case, unlike a trailer. `fix: #12` only names an issue. */
const LISTED_HEADER = /^(([a-z][\w-]*|Feat|Fix|\w+(?=(\(.*?\))?!))(\(.*?\))?!?: +(?!#\d+\s*$)\S|(Revert|Reapply) ".+")/;
/** A footer in another form, unless it says that there is no such change, as a template's answer does. */
const NEAR_FOOTER = /^[ *-]*breaking[ -]changes?\**:\** *(?!\W*(none|no|n\/a)\b)\S/i;
/** Only the start of a line says what it is, and the parser's time grows with the square of a line's length. */
const MAX_LINE = 1000;
/** What may stand before a type, such as `[AB-1] ` or an emoji. */
const LEAD = /^(?:\S+ ){0,2}\W{0,3}/.source;
/** The slips that cost a minor or a major. A misspelt `fix:` gives a patch all the same. */
const NEAR_HEADERS = [
  // feat (api): x, feat:x, [AB-1] feat: x
  new RegExp(LEAD + /(feat|features?)\b[ !]*([([][^)\]]*[)\]]?)?[ !]*[:：]/.source, 'i'),
  // fix!(api): x, fix(api) !: x
  new RegExp(LEAD + /\w+(\([^)]*\))? ?!( ?\([^)]*\))? ?[:：]/.source),
  // No colon: feat(api) x, fix(api)! x
  /^(feat\([^)]*\)|\w+\([^)]*\)!) /i,
  /^breaking\b.{0,12}:/i,
];

const parser = new CommitParser({
  headerPattern: HEADER,
  headerCorrespondence: ['type', 'scope', 'mark', 'subject'],
  notesPattern: () => FOOTER,
  // Nothing needs these, and a line of dashes or a `#1` would end a footer.
  fieldPattern: undefined,
  issuePrefixes: undefined,
  referenceActions: undefined,
  revertPattern: undefined,
});

/** The change that a message's first line describes. */
export function parseCommit(message: string): ParsedCommit {
  const [first = '', ...body] = cutLines(message).split('\n');
  return parseChange(first, removeQuotes(body));
}

/** Every change in a message, newest first: its own, and those that a squash or a merge lists in its body. */
export function listChanges(message: string, isMerge = false): ParsedCommit[] {
  const text = cutLines(message);
  const [top = '', ...squashed] = /^Squashed commit of the following:$/m.test(text)
    ? text.split(SQUASHED_COMMIT)
    : [text];
  const [first = '', ...body] = top.split('\n');
  const lines = removeQuotes(body);
  const starts: { index: number; header: string }[] = [];
  for (const [index, line] of lines.entries()) {
    const header = line.replace(/^ {0,3}[*-] +/, '');
    const isSetApart = header !== line || !lines[index - 1]?.trim() || starts.at(-1)?.index === index - 1;
    if (isSetApart && LISTED_HEADER.test(withoutHostPrefix(header))) starts.push({ index, header });
  }
  let listed = starts
    .map(({ index, header }, n) => parseChange(header, lines.slice(index + 1, starts[n + 1]?.index)))
    .map((change): ParsedCommit => ({ ...change, listed: {} }))
    .reverse();

  let own = parseChange(first, lines.slice(0, starts[0]?.index));
  const isSquash = isMerge || !own.type || own.header !== first.trim() || PULL_REQUEST_SUFFIX.test(own.header);
  if (!isSquash && listed.length > 0) {
    own = parseChange(first, lines);
    const missed = listed.find(
      ({ type, breaking }) => (breaking || (type === 'feat' && own.type !== type)) && !own.breaking,
    );
    own.nearMiss ??= missed && { line: missed.header, why: 'only the body of a squash or a merge is read for types' };
    listed = [];
  }
  for (let index = 0; index < squashed.length; index += 2) {
    const changes = listChanges(squashed[index + 1]?.replace(/^ {4}/gm, '') ?? '');
    listed.push(...changes.map((change) => ({ ...change, listed: { id: squashed[index] } })));
  }
  const saysNothing = !own.type && !own.breaking && !own.releaseAs && !own.reverts;
  return saysNothing && (isMerge || (HOST_LINE.test(own.header) && listed.length > 0)) ? listed : [own, ...listed];
}

function cutLines(message: string): string {
  const lines = message.trim().split(/\r?\n/);
  return lines.map((line) => line.slice(0, MAX_LINE)).join('\n');
}

function withoutHostPrefix(line: string): string {
  const [, title, quotedTitle] = HOST_PREFIX.exec(line) ?? [];
  return title ?? quotedTitle ?? line;
}

function parseChange(firstLine: string, body: string[]): ParsedCommit {
  const header = withoutHostPrefix(firstLine).trim();
  const [, verb, undone] = /^(Revert|Reapply) "(.+)"(?: \([#!]\d+\))?$/.exec(header) ?? [];
  // What is put back counts as it did at first.
  const redone = verb === 'Reapply' ? undone : /^Revert "(.+)"$/.exec(undone ?? '')?.[1];
  const parsed = parser.parse([(redone ?? header) || '-', ...body].join('\n'));
  const type = parsed.type?.toLowerCase() ?? (verb && 'revert');
  const releaseAs = parsed.notes.find((note) => /^release/i.test(note.title));
  const isBreakingNote = (note: { title: string }): boolean => /^breaking/i.test(note.title);
  const breaking = Boolean(parsed.mark) || parsed.notes.some(isBreakingNote) || /^BREAKING[ -]CHANGES?:/.test(header);

  const pattern =
    type === 'revert' ? /(?:This reverts commit|^Refs:) ([0-9a-f, ]{7,})/gm : /^This reverts commit (\w+)/gm;
  const ids = [...body.join('\n').matchAll(pattern)].flatMap(([, list = '']) => list.match(/[0-9a-f]{7,}/g) ?? []);
  const reverted = verb === 'Reapply' ? `Revert "${undone}"` : (undone ?? parsed.subject?.replace(/^"(.*)"$/, '$1'));
  const isRevert = verb !== undefined || type === 'revert';
  return {
    header,
    type,
    scope: parsed.scope ?? undefined,
    breaking,
    subject: parsed.subject ?? header,
    releaseAs: releaseAs?.text.split('\n', 1)[0]?.trim(),
    reverts: isRevert || ids.length > 0 ? { header: isRevert ? reverted : undefined, ids } : undefined,
    nearMiss: breaking || isRevert ? undefined : findNearMiss(header, type, body),
  };
}

function findNearMiss(header: string, type: string | undefined, body: string[]): ParsedCommit['nearMiss'] {
  const isMisspelt = type
    ? /^(features?|feats|breaking)$/.test(type)
    : NEAR_HEADERS.some((pattern) => pattern.test(header.slice(0, 200)));
  if (isMisspelt) return { line: header, why: 'a subject must start as in "feat(api): x" or "feat(api)!: x"' };
  const indented = body.find((line) => /^( {4}|\t)/.test(line) && FOOTER.test(line.trimStart()));
  if (indented) return { line: indented.trim(), why: 'indented text is read as a quotation' };
  const footer = body.find((line) => NEAR_FOOTER.test(line));
  return footer ? { line: footer.trim(), why: 'the footer must start with "BREAKING CHANGE:"' } : undefined;
}

/** A header without the number that a host adds to a squash, so that it can be matched with a revert's. */
export function withoutPullRequest(header: string): string {
  return header.replace(PULL_REQUEST_SUFFIX, '');
}

const BLOCKS = [
  { opening: /^ *```(?!.*```)/, closing: /^ *```/ },
  { opening: /^ *~~~/, closing: /^ *~~~/ },
  { opening: /^ *<!--/, closing: /-->/ },
  { opening: /^ *<(details|blockquote)\b/i, closing: /<\/(details|blockquote)>/i, nests: true },
];

/**
 * The lines that are the author's own: not a code block, a `>` quotation, a template's comment, or the release notes
 * that a bot copies from a dependency. A block that is never closed hides nothing.
 */
function removeQuotes(lines: string[]): string[] {
  const kept: string[] = [];
  let open: { block: (typeof BLOCKS)[number]; depth: number; start: number } | undefined;
  for (const line of lines) {
    const block = open?.block ?? BLOCKS.find(({ opening }) => opening.test(line));
    const opens = block && (!open || (block.nests && block.opening.test(line)));
    if (block && opens) open = { block, start: open?.start ?? kept.length, depth: (open?.depth ?? 0) + 1 };
    kept.push(/^ *>/.test(line) ? '' : line);
    if (!open?.block.closing.test(opens ? line.replace(open.block.opening, '') : line) || --open.depth > 0) continue;
    kept.splice(open.start, Infinity, '');
    open = undefined;
  }
  return kept;
}
