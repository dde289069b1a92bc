import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { toShiplaneError, unfinished } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { readPackument } from '../feeds/embedded-packument.js';
import type { Feed } from '../feeds/feed.js';
import { emptyPackument, type Packument, parsePackument } from '../feeds/registry.js';
import { embeddedFeedFolder } from '../ledger/keys.js';
import { FolderStore } from '../store/folder.js';
import { type CardLedger, type FeedCard, readFeedCard } from '../views/feed-card.js';

/** How long a page waits for an answer. */
const PAGE_WAIT_MS = 200;
/** The same for an embedded feed with no answer to show yet. It is in the store, for which the page waits anyway. */
const EMBEDDED_WAIT_MS = 2000;
const REGISTRY_TIMEOUT_MS = 10_000;
/** An answer is reused for 30 times as long as it took, so an open board keeps no registry busy. */
const REUSE_FACTOR = 30;
const MAX_REUSE_MS = { answer: 30_000, failure: 5000 };
/** A connection is opened anew after this long, since its token may expire. */
const CONNECTION_MS = 5 * 60_000;

interface Question {
  /** What the recent builds had recorded of the feed when it was asked. */
  recorded: string;
  startedAt: number;
  card: Promise<FeedCard>;
}

interface Answer extends Omit<Question, 'card'> {
  card: FeedCard;
  tookMs: number;
}

interface FeedConnection {
  feed: Promise<Feed>;
  openedAt: number;
  /** Ends its requests. */
  controller: AbortController;
}

/** Asks one feed what its tags give, and remembers the answer for the board. It asks only when somebody looks. */
export class FeedMonitor {
  #pending?: Question;
  #last?: Answer;
  #connection?: FeedConnection;

  constructor(
    private readonly context: Invocation & { config: Config },
    private readonly feed: FeedConfig,
    private readonly timeoutMs = REGISTRY_TIMEOUT_MS,
  ) {}

  /** Asks now, and waits for the answer. It never throws: the card says what went wrong. */
  ask(ledger: CardLedger): Promise<FeedCard> {
    return this.#start(ledger).card;
  }

  /** For a page: a fresh answer if it comes at once, and else the last one that the ledger has not outdated. */
  async peek(ledger: CardLedger): Promise<FeedCard> {
    const recorded = this.#describeRecords(ledger);
    const last = this.#last?.recorded === recorded ? this.#last : undefined;
    if (last && isFresh(last)) return last.card;
    const { card, startedAt } = this.#pending?.recorded === recorded ? this.#pending : this.#start(ledger);
    if (last && last.tookMs > PAGE_WAIT_MS) return last.card;
    const patience = this.feed.url === undefined && !last ? EMBEDDED_WAIT_MS : PAGE_WAIT_MS;
    const left = Math.max(0, startedAt + patience - performance.now());
    return Promise.race([card, sleep(left, last?.card ?? this.#emptyCard(), { ref: false })]);
  }

  #start(ledger: CardLedger): Question {
    const [recorded, startedAt] = [this.#describeRecords(ledger), performance.now()];
    const card = this.#read(ledger).then((answered) => {
      if (this.#pending?.startedAt === startedAt) this.#pending = undefined;
      if (startedAt >= (this.#last?.startedAt ?? 0))
        this.#last = { recorded, startedAt, card: answered, tookMs: performance.now() - startedAt };
      return answered;
    });
    this.#pending = { recorded, startedAt, card };
    return this.#pending;
  }

  async #read(ledger: CardLedger): Promise<FeedCard> {
    const card = await readFeedCard(ledger, this.feed, this.#createReader()).catch((error: unknown) => ({
      ...this.#emptyCard(),
      askedAt: new Date().toISOString(),
      error: toShiplaneError(error).message,
    }));
    return this.context.secrets.maskAll(card);
  }

  #emptyCard(): FeedCard {
    return { feed: this.feed.name, tag: this.feed.tag, packages: [], rejected: [] };
  }

  #describeRecords({ recent }: CardLedger): string {
    const { name } = this.feed;
    const records = recent.flatMap(({ number, rejected, feeds, unfinishedFeeds }) => {
      const release = feeds[name] ?? unfinishedFeeds[name];
      return release ? { number, rejected, release } : [];
    });
    return JSON.stringify(records);
  }

  /** What one question reads its packages with. */
  #createReader(): (name: string) => Promise<Packument> {
    const { product, store } = this.context.config;
    if (this.feed.url === undefined && store.kind === 'folder') {
      // Its Verdaccio would answer from the same files, and takes a second to start.
      const files = new FolderStore(join(store.path, embeddedFeedFolder(product, this.feed.name)));
      return async (name) => parsePackument((await readPackument(files, name))?.value) ?? emptyPackument();
    }
    let connection: FeedConnection | undefined;
    return async (name) => {
      connection ??= this.#connect();
      const { feed, controller } = connection;
      const message = `The feed ${this.feed.name} did not answer within ${this.timeoutMs / 1000} s`;
      const giveUp = (): void => controller.abort(unfinished('feed-unavailable', message, 'Check its url.'));
      const timer = setTimeout(giveUp, this.timeoutMs);
      try {
        return await (await feed).fetchPackument(name);
      } catch (error) {
        throw controller.signal.reason ?? error;
      } finally {
        clearTimeout(timer);
      }
    };
  }

  /** Questions share a connection, whose sockets would otherwise pile up. A failed one is opened again. */
  #connect(): FeedConnection {
    const known = this.#connection;
    if (known && !known.controller.signal.aborted && Date.now() - known.openedAt < CONNECTION_MS) return known;
    const controller = new AbortController();
    const signal = AbortSignal.any([this.context.signal, controller.signal]);
    // One retry covers an idle socket that the registry has just closed. The board's next refresh is the one after.
    const env = { ...this.context.env, npm_config_fetch_retries: '1' };
    const context = { ...this.context, env, signal, emit: () => {} };
    const feed = import('../feeds/feed.js').then(({ openFeed }) => openFeed(context, this.feed.name));
    feed.catch((error: unknown) => controller.abort(error));
    this.#connection = { feed, controller, openedAt: Date.now() };
    return this.#connection;
  }
}

function isFresh({ card, startedAt, tookMs }: Answer): boolean {
  const reuseMs = Math.min(tookMs * REUSE_FACTOR, MAX_REUSE_MS[card.error ? 'failure' : 'answer']);
  return performance.now() < startedAt + tookMs + reuseMs;
}
