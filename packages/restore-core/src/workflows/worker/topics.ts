import type { MessageKind } from "./options.js";

/** The topics that APTrust's Registry publishes to, and one for segments. They are a worker's defaults. */
export const APTRUST_TOPICS: Readonly<Record<MessageKind, string>> = Object.freeze({
  bag: "restore_object",
  file: "restore_file",
  glacier: "restore_glacier",
  segment: "restore_segment",
});
