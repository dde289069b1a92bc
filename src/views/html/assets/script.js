// All the script that the dashboard has. Its pages are complete without it.
const main = document.querySelector('main');
const pausedNotice = document.getElementById('paused');
let shown = main.innerHTML;
let latest;

/** How near the end of a log, in pixels, still counts as at its end. */
const END_MARGIN = 60;

const isLog = main.querySelector('.log') !== null;
const root = document.documentElement;
const isAtEnd = () => root.scrollHeight - root.clientHeight - root.scrollTop < END_MARGIN;
const scrollToEnd = () => root.scrollTo({ top: root.scrollHeight });

// Whatever can be focused, opened or scrolled, by a key that stays the same when rows are added above it.
function listControls() {
  const controls = new Map();
  for (const control of main.querySelectorAll('a, button, summary, pre, .scroll')) {
    const target = control.getAttribute('href') ?? control.dataset.copy;
    let key = `${control.closest('[id]')?.id} ${control.tagName} ${target}`;
    while (controls.has(key)) key += '+';
    controls.set(key, control);
  }
  return controls;
}

// Puts new content in place, and keeps what the reader had opened, scrolled and focused.
function replaceMain(fresh) {
  const following = isLog && isAtEnd();
  const states = [...listControls()].map(([key, control]) => ({
    key,
    open: control.parentNode.open,
    focused: control === document.activeElement,
    scroll: { left: control.scrollLeft, top: control.scrollTop },
  }));
  shown = fresh.innerHTML;
  main.replaceChildren(...fresh.childNodes);
  main.dataset.refresh = fresh.dataset.refresh;
  const controls = listControls();
  for (const { key, open, focused, scroll } of states) {
    const control = controls.get(key);
    if (control?.matches('summary')) control.parentNode.open = open;
    if (scroll.left || scroll.top) control?.scrollTo(scroll);
    if (focused) control?.focus({ preventScroll: true });
  }
  if (following) scrollToEnd();
}

// New content would drop the reader's selection, so it waits until there is none.
function showLatest() {
  const selection = getSelection();
  pausedNotice.hidden = selection.isCollapsed || !selection.containsNode(main, true);
  if (!pausedNotice.hidden || !latest) return;
  if (latest.innerHTML !== shown) replaceMain(latest);
  latest = undefined;
}

async function refresh() {
  // fetch refuses an address that holds a password, and location.href may.
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  document.title = page.title;
  latest = page.querySelector('main');
  showLatest();
}

document.addEventListener('selectionchange', () => {
  // The press that clears a selection may be the start of a click, whose target must stay in place until it ends.
  if (!pausedNotice.hidden && !main.matches(':active')) showLatest();
});
document.addEventListener('click', () => pausedNotice.hidden || setTimeout(showLatest));

main.addEventListener('click', async ({ target }) => {
  if (!target.matches('[data-copy]')) return;
  try {
    await navigator.clipboard.writeText(target.dataset.copy);
    target.textContent = 'Copied';
    setTimeout(() => (target.textContent = 'Copy'), 1500);
  } catch {
    // Only https and localhost may use the clipboard.
    getSelection().selectAllChildren(target.previousElementSibling);
  }
});

if (isLog) scrollToEnd();

while (main.dataset.refresh) {
  await new Promise((resolve) => setTimeout(resolve, main.dataset.refresh * 1000));
  if (document.hidden) continue;
  document.getElementById('offline').hidden = await refresh().then(
    () => true,
    () => false,
  );
}
