export type * from "../outbox/types.js";
