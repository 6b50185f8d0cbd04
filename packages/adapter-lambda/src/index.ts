/**
 * Bagback's `Queue` on SQS, and Lambda handlers for any registry and storage.
 * @module
 */
export type { BatchReply, LambdaContext } from "./handlers/call.js";
export { createHandlers, type HandlerOptions, type Handlers } from "./handlers/handlers.js";
export type { SqsQueueOptions } from "./queue/post.js";
export { SqsQueue } from "./queue/sqs-queue.js";
