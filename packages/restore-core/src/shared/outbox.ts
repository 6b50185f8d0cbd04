import { BagbackError, messageOf } from "../ports/errors.js";
import type { OutboxEntry, OutboxMessage, OutboxStore, Sender } from "../ports/outbox.js";
import type { Log, Runtime } from "../ports/runtime.js";
import { backoffDelay } from "./retry.js";
import { StateFolder, type StateStore } from "./state/folder.js";
import { BusyError } from "./state/lease.js";
import { withLock } from "./state/lock.js";
import { SECOND } from "./time.js";
import type { RetryOptions } from "./watchdog.js";

const MOST_PER_ROUND = 100;
const LONGEST_NOTE = 1000;

/** What delivering needs. */
export interface OutboxContext extends RetryOptions {
  runtime: Runtime;
  log: Log;
  leaseMs: number;
  outbox: OutboxStore;
  /** Holds a lease for each type, under `outbox/`. */
  state: StateStore;
}

/** A message as it enters the outbox. */
export function newEntry<Body>({ id, type, body }: OutboxMessage<Body>, now: number): OutboxEntry<Body> {
  return { id, type, body, status: "waiting", createdAt: now, attempts: 0, dueAt: now };
}

/** Makes a message due now, unless it was delivered. */
export async function makeDueNow(outbox: OutboxStore, entry: OutboxEntry, now: number): Promise<void> {
  if (entry.status !== "delivered") await outbox.update({ ...entry, status: "waiting", dueAt: now });
}

async function attempt(context: OutboxContext, entry: OutboxEntry, send: Sender, signal: AbortSignal) {
  const { outbox, runtime, log } = context;
  const { id, type, body } = entry;
  const attempts = entry.attempts + 1;
  let outcome: Partial<OutboxEntry>;
  try {
    const note = await send({ id, type, body: body as never }, { signal });
    outcome = { status: "delivered", deliveredAt: runtime.now(), note };
  } catch (error) {
    signal.throwIfAborted();
    const refused = error instanceof BagbackError && error.code === "REJECTED";
    const dueAt = runtime.now() + backoffDelay(SECOND, entry.attempts);
    outcome = { status: refused ? "refused" : "waiting", dueAt, note: messageOf(error) };
    log.warn({ id, type, attempts, reason: outcome.note }, "A message could not be delivered.");
  }
  await outbox.update({ ...entry, ...outcome, attempts, note: outcome.note?.slice(0, LONGEST_NOTE) });
}

async function deliverType(context: OutboxContext, type: string, send: Sender): Promise<void> {
  const { outbox, runtime, state, leaseMs } = context;
  const due = { type, status: "waiting", dueBy: runtime.now(), limit: MOST_PER_ROUND } as const;
  if ((await outbox.list({ ...due, limit: 1 })).length === 0) return;
  const folder = new StateFolder(state, "outbox/", { ...context, signal: undefined });
  await withLock(
    { folder, name: encodeURIComponent(type), leaseMs, signal: context.signal },
    async (lock) => {
      for (const entry of await outbox.list(due)) {
        await lock.confirm();
        await attempt(context, entry, send, lock.signal);
      }
    },
  );
}

/**
 * Tries once each message that is due and has a sender; call it every second or so. It leaves alone
 * a type that another process is delivering. A message is repeated only if its sender failed, or if
 * the process stopped between sending it and noting that.
 */
export async function deliverDue(
  context: OutboxContext,
  senders: Readonly<Record<string, Sender | undefined>>,
): Promise<void> {
  for (const [type, send] of Object.entries(senders)) {
    try {
      if (send) await deliverType(context, type, send);
    } catch (error) {
      if (!(error instanceof BusyError)) throw error;
    }
  }
}
