// What a workflow answers to a message, whichever queue brought it.
import type { Verdict } from "../ports/queue.js";
import type { RestoreResult } from "../ports/restore-results.js";

/** How the handling of one message ended. {@link verdictOf} turns it into a queue's verdict. */
export type Outcome =
  /** The work is done and on record. `result` is set if this call delivered a bag or file. */
  | { type: "done"; result?: RestoreResult }
  /** It was suspended, and any worker can carry on at once. */
  | { type: "continue" }
  /** Nothing can be done before `until`: files are thawing, or others are at work. */
  | { type: "wait"; until: number; reason: string }
  /** A fault that may pass. */
  | { type: "retry"; until: number; reason: string }
  /** The item is flagged for review. */
  | { type: "failed"; reason: string }
  /** The message asks for nothing that is ours to do. */
  | { type: "skipped"; reason: string };

/** What a queue should do with a message, given how its handling ended. */
export function verdictOf(outcome: Outcome, now: number): Verdict {
  switch (outcome.type) {
    case "done":
    case "failed":
    case "skipped":
      return { action: "finish" };
    case "continue":
      return { action: "requeue", delayMs: 0 };
    case "wait":
    case "retry":
      return { action: "requeue", delayMs: Math.max(Math.ceil(outcome.until - now), 0) };
  }
}
