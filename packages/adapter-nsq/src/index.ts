/**
 * Bagback's `Queue` on NSQ.
 * @module
 */
export { NsqQueue, type NsqQueueOptions } from "./queue/nsq-queue.js";
export type { NsqSecurity, NsqTls } from "./queue/security.js";
