import { setMaxListeners } from "node:events";
import { BagbackError, type Log } from "@bagback/restore-core";

/** Enough for the 5 seconds that the core may take to checkpoint, and for a send with its retries. */
const MARGIN_MS = 20_000;
/** A short invocation cannot spare MARGIN_MS, so its margin is this share of its time. */
const MARGIN_SHARE = 0.4;

/** What the handlers use of Lambda's context object. */
export interface LambdaContext {
  getRemainingTimeInMillis(): number;
}

/** The records that SQS should deliver again. The event source needs `ReportBatchItemFailures`. */
export interface BatchReply {
  batchItemFailures: { itemIdentifier: string }[];
}

/** Signals that abort, in this order, as an invocation's time runs out. */
export interface TimeLimits {
  /** Start no more records. One that is started late may make no progress, which counts against its job. */
  halfway: AbortSignal;
  /** Stop working, and save a checkpoint. */
  deadline: AbortSignal;
  /** Give up sending to SQS, so that the handler still returns in time. */
  closing: AbortSignal;
}

/**
 * Runs `task` with the invocation's time limits, and leaves no timer behind to fire in a later invocation.
 */
export async function withTimeLimits<T>(
  context: LambdaContext,
  task: (limits: TimeLimits) => Promise<T>,
): Promise<T> {
  const remainingMs = context.getRemainingTimeInMillis();
  const marginMs = Math.min(MARGIN_MS, remainingMs * MARGIN_SHARE);
  const timers: NodeJS.Timeout[] = [];
  function after(ms: number): AbortSignal {
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    timers.push(
      setTimeout(() => controller.abort(new BagbackError("OUT_OF_TIME", "The call ran out of time.")), ms),
    );
    return controller.signal;
  }
  try {
    return await task({
      halfway: after((remainingMs - marginMs) / 2),
      deadline: after(remainingMs - marginMs),
      closing: after(remainingMs - marginMs / 10),
    });
  } finally {
    for (const timer of timers) clearTimeout(timer);
  }
}

/** The records of an event from SQS, or undefined if it is from elsewhere. */
export function sqsRecordsOf(event: unknown): unknown[] | undefined {
  const { Records: records } = Object(event);
  const fromSqs = (record: unknown): boolean => Object(record).eventSource === "aws:sqs";
  return Array.isArray(records) && (records.length === 0 || records.some(fromSqs)) ? records : undefined;
}

/** Starts `handle` on every record at once, and lists those for which it fails. */
export async function handleBatch(
  records: readonly unknown[],
  log: Log | undefined,
  handle: (body: unknown) => Promise<unknown>,
): Promise<BatchReply> {
  const failures = records.map(async (record) => {
    const { messageId, body } = Object(record);
    try {
      await handle(body);
      return [];
    } catch (err) {
      log?.error({ messageId, err }, "A record failed, and is left on its queue.");
      // An empty id would fail the whole batch.
      return typeof messageId === "string" && messageId ? [{ itemIdentifier: messageId }] : [];
    }
  });
  return { batchItemFailures: (await Promise.all(failures)).flat() };
}
