import { once } from "node:events";
import { type MessageKind, QueueError, verdictOf, type Worker } from "@bagback/restore-core";
import { decode, type Envelope } from "../queue/envelope.js";
import { remainingDelayMs, type SqsQueueOptions, sendMessage } from "../queue/sqs-calls.js";
import { type BatchReply, handleBatch, type TimeLimits } from "./invocation.js";

// A job continues by sending itself a message, so Lambda's recursion detection must be off. These two
// limits stop a runaway chain instead. S3's largest object takes under 800 invocations of 15 minutes.
const MAX_TURNS = 5000;
const MAX_CHAIN_DAYS = 30;

function kindOf({ topics }: Worker, topic: string): MessageKind {
  const kind = (Object.keys(topics) as MessageKind[]).find((each) => topics[each] === topic);
  if (kind) return kind;
  const known = Object.values(topics).join(", ");
  throw new QueueError("REJECTED", `The topic ${JSON.stringify(topic.slice(0, 64))} is none of ${known}.`);
}

function checkChainLimits({ turns = 0, since = Date.now() }: Envelope): void {
  if (turns >= MAX_TURNS) {
    throw new QueueError("REJECTED", `The message has been continued ${turns} times without a pause.`);
  }
  if (Date.now() - since > MAX_CHAIN_DAYS * 86_400_000) {
    throw new QueueError("REJECTED", `The message has been going round for over ${MAX_CHAIN_DAYS} days.`);
  }
}

/**
 * Works on one record at a time. Whatever is unfinished goes on as a new message, sent before this
 * one is deleted, so that only real failures count toward the dead-letter queue.
 */
export function handleWorkRecords(
  worker: Worker,
  sqs: SqsQueueOptions,
  records: readonly unknown[],
  { halfway, deadline, closing }: TimeLimits,
): Promise<BatchReply> {
  const tooLate = once(halfway, "abort");
  let previous: Promise<unknown> = Promise.resolve();

  return handleBatch(records, sqs.log, async (text) => {
    const envelope = decode(text);
    const kind = kindOf(worker, envelope.topic);
    checkChainLimits(envelope);
    const { since = Date.now(), turns = 0 } = envelope;
    const resend = (delayMs: number, changes?: Partial<Envelope>): Promise<void> =>
      sendMessage(sqs, { ...envelope, since, ...changes }, delayMs, closing);
    if (remainingDelayMs(envelope) > 0) return resend(remainingDelayMs(envelope));

    const turn = Promise.race([previous, tooLate]).then(() =>
      halfway.aborted ? undefined : worker.handle(kind, envelope.body, { deadline }),
    );
    previous = Promise.allSettled([turn]);
    const outcome = await turn;
    if (!outcome) return resend(0);
    const verdict = verdictOf(outcome, Date.now());
    if (verdict.action === "finish") return;
    return resend(verdict.delayMs, { turns: verdict.delayMs > 0 ? undefined : turns + 1 });
  });
}
