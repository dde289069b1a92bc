// cmd has nothing like `bash -e`, and a batch file that runs another without `call` never continues. npm is a batch
// file, so `npm ci` and then `npm test` would pass with no test run. Shiplane adds both to a cmd script.

const FAILED_LABEL = ':shiplane_failed';
/** `if errorlevel N` means "N or more", and a crash gives a negative code. Inside brackets `%errorlevel%` is stale. */
const EXIT_ON_FAILURE = [`if errorlevel 1 goto ${FAILED_LABEL}`, `if not errorlevel 0 goto ${FAILED_LABEL}`];
/** A failure is never lost, even if the code has changed on the way to the label. */
const ENDING = ['exit /b %errorlevel%', FAILED_LABEL, 'if "%errorlevel%"=="0" exit /b 1', 'exit /b %errorlevel%'];
const BUILT_IN =
  /^(assoc|break|call|cd|chdir|cls|color|copy|date|del|dir|echo|endlocal|erase|exit|for|ftype|goto|if|md|mkdir|mklink|move|path|pause|popd|prompt|pushd|rd|rem|ren|rename|rmdir|set|setlocal|shift|start|time|title|type|ver|verify|vol)($|[./\\:=])/i;
const COMMENT_OR_LABEL = /^\s*@?(:|rem\b|$)/i;
const SEPARATOR = /^|(?<![<>])&&?|\|\||\)\s*else\b/gi;
const CONDITION = String.raw`(exist|defined|errorlevel)\s+\S+|\S+?\s*==\s*\S+|\S+\s+(equ|neq|lss|leq|gtr|geq)\s+\S+`;
/** All that may stand between a separator and the name of a command. */
const BEFORE_COMMAND = new RegExp(
  String.raw`^(\s|@|\(|\)\s*do\b|if\s+(/i\s+)?(not\s+)?(${CONDITION})\s|for\s.*?\)\s*do\b)*`,
  'i',
);

/** The batch file for a script. `isExe` tells which commands are known not to be batch files. */
export function toBatchFile(script: string, isExe: (command: string) => boolean): string {
  const output = ['@echo off'];
  // One entry holds the lines that a `^` joins, or the list of a `for`.
  const lines = script.match(/(?:.*\bin\s*\(\s*\n[^)]*|.*(?<!\^)\^\n)*.+/gi) ?? [];
  for (const [index, line] of lines.entries()) {
    if (COMMENT_OR_LABEL.test(line)) {
      output.push(line);
      continue;
    }
    const syntax = line.replace(/\^.|"[^"]*"?/gs, (text) => '_'.repeat(text.length)).replaceAll('\n', ' ');
    const next = lines.slice(index + 1).find((later) => !COMMENT_OR_LABEL.test(later)) ?? '';
    output.push(insertCalls(line, syntax, isExe), ...checkExitCode(syntax, next));
  }
  // cmd misses labels in a file with Unix line endings.
  return selectCodePage(script) + [...output, ...ENDING, ''].join('\n').replaceAll('\n', '\r\n');
}

/** The first line that a batch file with this text needs, if any: cmd reads it in the console's code page. */
export function selectCodePage(text: string): string {
  return /\P{ASCII}/u.test(text) ? '@chcp 65001 >nul\r\n' : '';
}

/** `syntax` is the line with its quoted and escaped text blanked out. */
function insertCalls(line: string, syntax: string, isExe: (command: string) => boolean): string {
  const starts = [...syntax.matchAll(SEPARATOR)].map(({ 0: separator, index }) => {
    const after = index + (separator || (/^\s*\)\s*else\b/i.exec(syntax)?.[0] ?? '')).length;
    return after + (BEFORE_COMMAND.exec(syntax.slice(after))?.[0].length ?? 0);
  });
  return [...new Set(starts)].reduceRight((text, start) => {
    const length = /^[^\s&|<>()]*(?![<>])/.exec(syntax.slice(start))?.[0].length ?? 0;
    const command = line.slice(start, start + length).replaceAll('"', '');
    const needsCall = command !== '' && !BUILT_IN.test(command) && !isExe(command);
    return needsCall ? `${text.slice(0, start)}call ${text.slice(start)}` : text;
  }, line);
}

/** The lines that follow a command. */
function checkExitCode(syntax: string, nextLine: string): string[] {
  // cmd keeps the code of a failure that `||` has handled.
  if (/\|\|\s*(echo|rem|ver)\b[^|]*$/i.test(syntax) && !/\b(exit|goto)\b/i.test(syntax)) return ['cmd /d /c exit 0'];
  // `echo` sets no code, so a check after it would cut short the script's own handling of a failure.
  const setsNoCode = /^\s*@?echo\b[^&|]*$/i.test(syntax) || /(^|[\s&|])\(\s*$/.test(syntax);
  return setsNoCode || /^\s*@?if\s.*\berrorlevel\b/i.test(nextLine) ? [] : EXIT_ON_FAILURE;
}

/** A word of cmd's command line, as a batch file's `%*` passes it on. */
export function quoteForCmd(word: string): string {
  if (/^[\w@+=:./\\-]+$/.test(word)) return word;
  // Nothing escapes `%` between quotes, but an empty expansion after it keeps it from starting a variable's name.
  return `"${word.replace(/(\\*)("|$)/g, '$1$1$2$2').replaceAll('%', '%%cd:~,%')}"`;
}
