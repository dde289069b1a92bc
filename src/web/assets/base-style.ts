/** Colours, type and the parts that every page uses. */
export const BASE_STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --well: #f2f4f7; --line: #e0e4ea; --track: #c5ccd6;
  --text: #1a2230; --quiet: #596577; --link: #1d5fd6;
  --passed: #157a43; --failed: #c8282d; --running: #1d5fd6; --warning: #96590a;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, "Liberation Mono", monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1218; --card: #161c25; --well: #0f141b; --line: #28313e; --track: #434f60;
    --text: #e4e9f0; --quiet: #98a4b5; --link: #7cb0ff;
    --passed: #4cc583; --failed: #ff7d7a; --running: #7cb0ff; --warning: #e9b04d;
  }
}
.passed { --tone: var(--passed) }
.failed { --tone: var(--failed) }
.running { --tone: var(--running) }
.warning { --tone: var(--warning) }
.pending { --tone: var(--quiet) }

* { box-sizing: border-box }
body {
  margin: 0; background: var(--page); color: var(--text);
  font: 14px/1.45 -apple-system, "Segoe UI", Roboto, "Liberation Sans", system-ui, sans-serif;
}
h1, h2, h3, p, ul, ol, dl, dd, pre, blockquote { margin: 0; padding: 0; list-style: none; overflow-wrap: anywhere }
h1 { font-size: 24px; letter-spacing: -.01em }
h2 { font-size: 15px }
h3 { font-size: 14px }
a { color: var(--link); text-decoration: none }
a:hover, p a { text-decoration: underline }
:focus-visible { outline: 2px solid var(--link); outline-offset: 2px }
code, pre { font: 12.5px/1.55 var(--mono) }
pre { white-space: pre-wrap }
summary { cursor: pointer }
small { display: block; font-size: 12.5px }
small, .quiet { color: var(--quiet); font-weight: 400 }
b:is(.passed, .failed, .running, .warning) { color: var(--tone) }

.top { background: var(--card); border-bottom: 1px solid var(--line) }
.top > div, main { max-width: 1320px; margin: 0 auto; padding: 0 24px }
.top > div { display: flex; align-items: center; gap: 28px }
.brand { display: flex; align-items: center; gap: 9px; color: inherit; font-size: 16px; font-weight: 700 }
.top nav { display: flex; gap: 20px }
.top nav a { padding: 16px 0 14px; border-bottom: 2px solid transparent; color: var(--quiet); text-decoration: none }
.top nav a:is(:hover, [aria-current]) { border-color: var(--link); color: inherit }
.top form { flex: 0 1 210px; min-width: 0; margin-left: auto }
input, button, .heading nav a {
  padding: 5px 11px; border: 1px solid var(--line); border-radius: 7px;
  background: var(--card); color: inherit; font: inherit;
}
input { width: 100%; background: var(--well) }
input::placeholder { color: var(--quiet) }
#offline { padding: 8px 24px; background: var(--warning); color: var(--card); text-align: center }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 16px; padding-block: 24px 48px }
.heading { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 12px }
.heading nav { display: flex; gap: 8px }
.trail span { color: var(--track); font-weight: 400 }

.card { border: 1px solid var(--line); border-radius: 10px; background: var(--card) }
.card > header {
  display: flex; flex-wrap: wrap; align-items: baseline; justify-content: space-between; gap: 0 12px;
  padding: 12px 16px; border-bottom: 1px solid var(--line);
}
.scroll { overflow-x: auto }
.empty { display: grid; justify-items: center; gap: 12px; padding: 64px 24px; text-align: center }
.empty :is(h1, h2) { font-size: 20px }
.rows { width: 100%; border-collapse: collapse }
.rows :is(th, td) { padding: 10px 16px; text-align: left }
.rows thead th { color: var(--quiet); font-size: 12.5px; font-weight: 600; white-space: nowrap }
.rows tbody tr { border-top: 1px solid var(--line) }
.rows .number { text-align: right; white-space: nowrap }

.mark { flex: none; width: 18px; height: 18px; vertical-align: -4px; fill: var(--tone) }
.mark path { fill: none; stroke: var(--card); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round }
.mark polygon { stroke: var(--tone); stroke-width: 3; stroke-linejoin: round }
.mark.pending { fill: var(--card); stroke: var(--track); stroke-width: 2 }
.mark.running circle { fill: var(--card); stroke: var(--line); stroke-width: 3 }
.mark.running path { stroke: var(--tone); stroke-width: 3 }
@media (prefers-reduced-motion: no-preference) { .mark.running { animation: turn 1s linear infinite } }
@keyframes turn { to { rotate: 1turn } }
.tag, .pill { border-radius: 99px; background: color-mix(in srgb, var(--tone) 11%, var(--card)); color: var(--tone) }
.tag { margin-right: 4px; padding: 1px 8px; font-size: 11.5px; font-weight: 600; white-space: nowrap }
.command {
  display: flex; align-items: start; justify-content: space-between; gap: 16px; max-width: 100%;
  padding: 5px 5px 5px 12px; border: 1px solid var(--line); border-radius: 8px; background: var(--well);
}
.command code { padding-block: 3px; overflow-wrap: anywhere }
.command code span { display: inline-block; word-break: break-all }
.command button { padding: 3px 9px; font-size: 12px; cursor: pointer }

@media (max-width: 640px) {
  .top > div, main { padding-inline: 12px }
  .top > div, .top nav { gap: 14px }
  h1 { font-size: 20px }
  .wide { display: none }
}
`;
