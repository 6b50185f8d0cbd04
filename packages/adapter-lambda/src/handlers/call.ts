import { setMaxListeners } from "node:events";
import { BagbackError, type Log } from "@bagback/restore-core";

/** Enough for the 5 seconds that the core may take to checkpoint, and for a send with its retries. */
const MARGIN_MS = 20_000;
/** A short call cannot spare that, and needs only the usual few round trips. */
const MARGIN_SHARE = 0.4;

/** What the handlers use of Lambda's context object. */
export interface LambdaContext {
  getRemainingTimeInMillis(): number;
}

/** The records that SQS should deliver again. The event source needs `ReportBatchItemFailures`. */
export interface BatchReply {
  batchItemFailures: { itemIdentifier: string }[];
}

/** The moments of one call, in order. */
export interface Timetable {
  /** No more records are begun: a call with little time would count as one without progress. */
  halfway: AbortSignal;
  /** Work stops, and checkpoints. */
  deadline: AbortSignal;
  /** Sends are given up, so that the reply still leaves in time. */
  closing: AbortSignal;
}

/** Runs `task` by the call's timetable, and leaves no timer behind to fire in a later call. */
export async function inTime<T>(context: LambdaContext, task: (times: Timetable) => Promise<T>): Promise<T> {
  const remainingMs = context.getRemainingTimeInMillis();
  const marginMs = Math.min(MARGIN_MS, remainingMs * MARGIN_SHARE);
  const timers: NodeJS.Timeout[] = [];
  function after(ms: number): AbortSignal {
    const moment = new AbortController();
    setMaxListeners(0, moment.signal);
    timers.push(
      setTimeout(() => moment.abort(new BagbackError("OUT_OF_TIME", "The call ran out of time.")), ms),
    );
    return moment.signal;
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
export async function answerBatch(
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
