import { printable } from "@bagback/bagit-stream";
import type { Outcome } from "../outcome.js";
import { verdictOf } from "../outcome.js";
import type { Verdict } from "../ports/queue.js";
import { clip } from "../support/text.js";
import { SECOND } from "../support/time.js";
import { handleItem } from "./items.js";
import type { HandleOptions, MessageKind, Worker, WorkerOptions } from "./options.js";
import { handleSegment, ITEM_IS_DUE } from "./segment-job.js";
import { parseSegmentMessage } from "./segments.js";
import { uncounted } from "./setback.js";
import { openShop, Shift, type Shop } from "./shop.js";
import { sweep } from "./sweeper.js";
import { ThawEvents } from "./thaw-events.js";

/** The item's own message holds its lease only for a moment while segments run. */
const HANDOVER_POLL_MS = 2 * SECOND;

const LEVELS = {
  done: "info",
  continue: "info",
  wait: "debug",
  retry: "warn",
  failed: "error",
  skipped: "info",
} as const;

async function inShift<T>(
  shop: Shop,
  fields: object,
  options: HandleOptions,
  task: (shift: Shift) => Promise<T>,
): Promise<T | Outcome> {
  const shift = new Shift(shop, fields, options);
  try {
    shift.context.signal.throwIfAborted();
    return await task(shift);
  } catch (error) {
    return uncounted(shift, shift.explain(error));
  } finally {
    shift.close();
  }
}

async function route(
  shop: Shop,
  kind: MessageKind,
  body: string,
  options: HandleOptions,
): Promise<[object, Outcome]> {
  const segment = kind === "segment" ? parseSegmentMessage(body) : undefined;
  const id = kind === "segment" ? segment?.item : /^\s*0*([1-9]\d{0,17})\s*$/.exec(body)?.[1];
  if (id === undefined) {
    const reason = `The message is not ${kind === "segment" ? "a segment" : "a work item's id"}.`;
    return [{ body: printable(clip(body, 200)) }, { type: "skipped", reason }];
  }
  const fields = { item: id, segment: segment?.segment };
  const action = kind === "segment" ? "bag" : kind;
  const ofItem = (): Promise<Outcome> =>
    inShift(shop, { item: id }, options, (shift) => handleItem(shift, action, id));
  if (!segment) return [fields, await ofItem()];

  const outcome = await inShift(shop, fields, options, (shift) => handleSegment(shift, segment));
  if (outcome.type !== ITEM_IS_DUE.type) return [fields, outcome];
  const last = await ofItem();
  const soon = shop.runtime.now() + HANDOVER_POLL_MS;
  return [fields, last.type === "wait" ? { ...last, until: Math.min(last.until, soon) } : last];
}

/** A worker for one archive. It keeps nothing between messages that another worker would miss. */
export function createWorker(options: WorkerOptions): Worker {
  const shop = openShop(options);
  const thawEvents = new ThawEvents(shop);

  async function handle(
    kind: MessageKind,
    body: string,
    handleOptions: HandleOptions = {},
  ): Promise<Outcome> {
    const [fields, outcome] = await route(shop, kind, body, handleOptions);
    const url = outcome.type === "done" ? outcome.result?.url : undefined;
    const said = "reason" in outcome ? outcome.reason : outcome.type === "done" ? "Done." : "Suspended.";
    shop.log[LEVELS[outcome.type]]({ ...fields, kind, outcome: outcome.type, url }, said);
    shop.onOutcome?.(kind, outcome);
    return outcome;
  }

  return {
    handle,
    consume(kind, { signal, concurrency }) {
      const onMessage = async (body: string): Promise<Verdict> =>
        verdictOf(await handle(kind, body, { suspend: signal }), shop.runtime.now());
      return shop.queue.consume(shop.topics[kind], onMessage, { signal, concurrency });
    },
    sweep: ({ signal } = {}) => sweep(shop, signal),
    thawed: ({ key }, { signal } = {}) => thawEvents.thawed(key, signal),
  };
}
