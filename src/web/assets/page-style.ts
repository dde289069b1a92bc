const LANE = `
.stop { position: relative; text-align: center; --reached: color-mix(in srgb, var(--passed) 40%, var(--card)) }
:is(td, li).stop::before {
  content: ""; position: absolute; top: calc(var(--middle, 50%) - 1px); right: 0; left: 0; height: 2px;
  background: linear-gradient(to right, var(--into, var(--line)) 50%, var(--onward, var(--line)) 50%);
}
.stop:not(.pending, .absent) { --into: var(--reached) }
.stop:has(+ .stop:not(.pending, .absent)) { --onward: var(--reached) }
:is(td, li).stop:first-of-type { --into: transparent }
.stop:not(:has(+ .stop)) { --onward: transparent }
.badge { position: relative; display: flex; align-items: center; gap: 4px; width: fit-content; margin: auto }
.pill { padding: 2px 8px 2px 3px; font-size: 12px; font-weight: 600; white-space: nowrap }
.pill .mark { width: 16px; height: 16px }
`;

const BOARD = `
.heads { display: grid; grid-template-columns: repeat(auto-fit, minmax(160px, 1fr)); gap: 12px }
.heads li { display: grid; align-content: start; padding: 12px 16px }
.heads h2 { color: var(--quiet); font-size: 12.5px }
.heads b { font-size: 19px }
.heads b a { color: inherit }
.board .stop { width: 76px; min-width: 56px; padding-inline: 5px; text-align: center }
.board tbody th { width: 230px; white-space: nowrap }
.board tbody th span { margin-left: 4px; font-size: 12.5px }
.board tbody th small { width: 0; min-width: 100%; overflow: hidden; text-overflow: ellipsis }
.board .standing { min-width: 220px }
.board .standing small {
  display: -webkit-box; overflow: hidden; overflow-wrap: anywhere; -webkit-box-orient: vertical; -webkit-line-clamp: 2;
}
.board tr:is(.failed, .running, .warning) { background: color-mix(in srgb, var(--tone) 4%, var(--card)) }
.pager { display: flex }
.pager [rel="next"] { margin-left: auto }
@media (max-width: 1000px) {
  .board thead, .board .absent, .board td.stop::before { display: none }
  .board tbody tr {
    display: grid; grid-template-columns: repeat(auto-fill, minmax(62px, 1fr)); gap: 8px 0; padding: 12px;
  }
  .board tbody tr:first-child { border: 0 }
  .board tbody :is(th, .standing) { grid-column: 1 / -1; order: -1; width: auto; padding: 0 }
  .board td.stop { display: grid; grid-template-rows: 22px auto; place-items: center; width: auto; padding: 0 }
  .board td.stop::after { content: attr(data-name); color: var(--quiet); font-size: 11px }
  .board .pill { gap: 2px; padding-right: 5px; font-size: 11px }
}
`;

const BUILD = `
.summary { display: grid; gap: 20px; padding: 18px 16px 16px }
.summary h2 { font-size: 18px }
.summary .tag { vertical-align: 2px }
.verdict { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 12px 32px }
.verdict .standing { flex: 1 1 320px }
.next { display: flex; align-items: center; gap: 10px }
.lane { display: grid; grid-template-columns: repeat(auto-fit, minmax(76px, 1fr)); gap: 12px 0; --middle: 12px }
.lane li { display: grid; grid-template-rows: 24px auto; place-items: center; gap: 3px; font-size: 12.5px }
.lane li.pending { color: var(--quiet) }
.columns { display: grid; grid-template-columns: minmax(0, 1fr) 360px; align-items: start; gap: 16px }
.columns > * { display: grid; grid-template-columns: minmax(0, 1fr); gap: 16px }
:is(.failure, .feed, .project) { padding: 12px 16px }
:is(.failure, .feed, .project) + * { border-top: 1px solid var(--line) }
.failure > summary .quiet { margin-left: 4px }
.failure > :not(summary), .tests li + li { margin-top: 10px }
.failure pre {
  max-height: 300px; margin-block: 6px; padding: 10px 12px; overflow: auto; border-radius: 8px; background: var(--well);
}
.excerpt summary, .feed summary, .project summary { color: var(--quiet) }
.matrix :is(th, td) { padding-right: 0; white-space: nowrap }
.matrix tr > :last-child { padding-right: 16px }
.cell { display: flex; align-items: center; gap: 7px; font-size: 13px }
a.cell { color: inherit }
a.cell.failed { color: var(--failed); font-weight: 600 }
.feed { display: grid; grid-template-columns: minmax(0, 1fr); gap: 8px }
.feed h3, .project h3 { display: flex; flex-wrap: wrap; align-items: center; gap: 2px 8px }
.feed h3 .quiet, .project h3 .quiet { margin-left: auto; font-size: 12.5px }
.feed > :not(h3) { margin-left: 26px }
.feed .files { padding: 6px 0 0 }
.gate div { display: grid; grid-template-columns: minmax(120px, max-content) 1fr; gap: 8px }
.gate dd { color: var(--quiet) }
.commits li { display: grid; grid-template-columns: auto 1fr auto; align-items: baseline; gap: 0 12px; margin-top: 6px }
.commits li > .quiet { font-size: 12.5px }
.timeline, .files, .decisions { display: grid; gap: 7px; padding: 14px 16px }
.timeline li { display: grid; grid-template-columns: 78px 1fr 50px; align-items: center; gap: 8px }
.timeline li > :last-child { font-size: 12.5px; text-align: right }
.timeline svg { width: 100%; height: 10px; overflow: visible; border-radius: 3px; background: var(--well) }
.timeline rect { fill: var(--tone); stroke: var(--tone); stroke-width: 2; stroke-linejoin: round }
.files li { display: flex; justify-content: space-between; gap: 12px }
.files .quiet { font-size: 12.5px; white-space: nowrap }
.files .mark { width: 15px; height: 15px; margin-right: 3px; vertical-align: -3px }
.decisions { gap: 14px }
.decisions li { display: flex; gap: 9px }
blockquote { margin-top: 4px; padding-left: 9px; border-left: 2px solid var(--line); white-space: pre-wrap }
@media (max-width: 1000px) { .columns { grid-template-columns: minmax(0, 1fr) } }
@media (max-width: 640px) {
  .lane { grid-template-columns: repeat(auto-fill, minmax(64px, 1fr)) }
  .lane li { font-size: 11.5px }
  .feed > :not(h3) { margin-left: 0 }
  .lane li.stop::before { display: none }
  .feed h3 .quiet { width: 100%; margin-left: 0 }
  .commits li > .quiet:last-child { grid-column: 2 / -1 }
}
`;

const ARCHIVE = `
.listing td { overflow-wrap: anywhere }
.listing .wide { width: 190px; white-space: nowrap }
.folder { font-weight: 600 }
.trail .mark { vertical-align: -1px }
.log { padding: 16px }
`;

export const PAGE_STYLE = [LANE, BOARD, BUILD, ARCHIVE].join('');
