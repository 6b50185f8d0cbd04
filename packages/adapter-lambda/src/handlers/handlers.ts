import { randomUUID } from "node:crypto";
import { BagbackError, createWorker, type SweepReport, type WorkerOptions } from "@bagback/restore-core";
import { nodeRuntime } from "@bagback/restore-core/node";
import type { SqsQueueOptions } from "../queue/post.js";
import { SqsQueue } from "../queue/sqs-queue.js";
import { type BatchReply, inTime, type LambdaContext, sqsRecordsOf } from "./call.js";
import { wakeOnThaws } from "./thaw.js";
import { workOn } from "./work.js";

/** Options of {@link createHandlers}: a worker's, with SQS for its queue. */
export interface HandlerOptions extends Omit<WorkerOptions, "queue" | "topics" | "runtime"> {
  sqs: Pick<SqsQueueOptions, "client" | "queueUrl" | "topicUrls">;
}

/** Each is the handler of one Lambda function. */
export interface Handlers {
  /** Work items and segments, from SQS. Its function needs `RecursiveLoop: Allow`. */
  work(event: unknown, context: LambdaContext): Promise<BatchReply>;
  /** Notices of finished thaws from S3 or EventBridge: direct, or through SNS, SQS or both. */
  thaw(event: unknown, context: LambdaContext): Promise<BatchReply>;
  /** Queues forgotten items and revives stranded ones. It is for a schedule, and ignores its event. */
  sweep(event: unknown, context: LambdaContext): Promise<SweepReport>;
}

/** Handlers on your own registry and storage. Call it once, outside any handler. */
export function createHandlers(options: HandlerOptions): Handlers {
  const { log } = options;
  const sqs = { ...options.sqs, log };
  const worker = createWorker({
    ...options,
    queue: new SqsQueue(sqs),
    runtime: {
      ...nodeRuntime,
      // Lambda's environments may look alike, but none can see whether another's process has ended.
      process: { ...nodeRuntime.process, scope: randomUUID() },
      hasEnded: () => false,
    },
  });

  return {
    async work(event, context) {
      const records = sqsRecordsOf(event);
      if (!records) throw new BagbackError("INVALID_EVENT", "The work handler takes only events from SQS.");
      return inTime(context, (times) => workOn(worker, sqs, records, times));
    },

    thaw: (event, context) => inTime(context, ({ deadline }) => wakeOnThaws(worker, event, log, deadline)),

    sweep: (_event, context) => inTime(context, ({ deadline: signal }) => worker.sweep({ signal })),
  };
}
