import { StorageError } from "../../../ports/errors.js";
import type { Copy } from "../../../ports/registry.js";
import type { DamagedFile } from "../../../ports/restore-results.js";
import type { Clock } from "../../../ports/runtime.js";
import type { Temperature } from "../../../ports/storage.js";
import { forEach } from "../../../shared/concurrency.js";
import { FileDamagedError, type ReadableCopy } from "../../../shared/replicas/choice.js";
import { type FileToCheck, locate } from "../../../shared/replicas/locate.js";
import { HOUR, SECOND, sleep } from "../../../shared/time.js";
import { callStore } from "../../../shared/watchdog.js";
import type { RestoreContext } from "../context.js";
import { AwaitingThawError, DamageError } from "../errors.js";

/** A thawed copy with less time left than this might turn cold in the middle of the restore. */
const EXPIRY_MARGIN_MS = 6 * HOUR;

/** A thaw under way, as JSON-safe data. */
export interface Thaw {
  pending: number;
  /**
   * One of the last copies requested. Only this one is polled, and the others are checked once it is
   * warm.
   */
  sentinel: Copy;
}

/** Files are thawing. */
export class ThawPendingError extends AwaitingThawError {
  readonly thaw: Thaw;

  constructor({ clock, thawPollMs }: RestoreContext, thaw: Thaw) {
    super(thaw.pending, clock.now() + thawPollMs);
    this.thaw = thaw;
  }
}

// S3 limits thaw requests for the whole account, so all the jobs of one process share one rate.
const nextRequestAt = new WeakMap<Clock, number>();

async function requestThaw(context: RestoreContext, { backend, key }: ReadableCopy): Promise<void> {
  const { clock, thawRate, thawTier: tier, thawDays: days } = context;
  const thaw = backend.thaw?.bind(backend);
  if (!thaw) throw new StorageError("REJECTED", `${backend.url(key)} is cold, and its store cannot thaw it.`);
  const turn = Math.max(nextRequestAt.get(clock) ?? 0, clock.now());
  nextRequestAt.set(clock, turn + SECOND / thawRate);
  if (turn > clock.now()) await sleep(clock, turn - clock.now(), context.signal);
  await callStore(context, (options) => thaw(key, { ...options, tier, days }));
}

async function temperatureOf(
  context: RestoreContext,
  { store, key }: Copy,
): Promise<Temperature | undefined> {
  return (await callStore(context, async (options) => context.stores[store]?.stat(key, options)))
    ?.temperature;
}

/** Throws {@link ThawPendingError} again if the sentinel is still thawing. It costs one request. */
export async function requireSentinelThawed(context: RestoreContext, thaw: Thaw): Promise<void> {
  if ((await temperatureOf(context, thaw.sentinel)) === "thawing") throw new ThawPendingError(context, thaw);
}

/**
 * Requests a thaw of each file that has no warm copy. Resolves if all can be read, and throws
 * {@link ThawPendingError} if not. `onRequest` is called for each new request.
 */
export async function thawFiles(
  context: RestoreContext,
  candidates: AsyncIterable<FileToCheck>,
  onRequest: () => void,
): Promise<void> {
  const damaged: DamagedFile[] = [];
  const pending: ReadableCopy[] = [];
  const { capacity, clock, meter, signal } = context;
  meter.begin("thawing");
  await forEach(candidates, { width: capacity.reads, signal }, async (candidate, signal) => {
    const scoped = { ...context, signal };
    try {
      const { source, object } = await capacity.inReadSlot(signal, () => locate(scoped, candidate));
      const expiring = (object.expiresAt ?? Infinity) - clock.now() < EXPIRY_MARGIN_MS;
      // A thaw costs money, which a restore that is bound to fail should not spend.
      if ((object.temperature === "cold" || expiring) && damaged.length === 0) {
        await requestThaw(scoped, source);
        if (object.temperature === "cold") onRequest();
      }
      if (object.temperature !== "warm") pending.push(source);
      meter.add(candidate.file.size, 1);
    } catch (error) {
      if (!(error instanceof FileDamagedError)) throw error;
      damaged.push(error.file);
    }
  });
  if (damaged.length > 0) throw new DamageError(damaged, false);
  // Some stores thaw at once, so check again, last request first. The first still cold is the sentinel.
  for (const [place, { store, key }] of pending.reverse().entries()) {
    if ((await temperatureOf(context, { store, key })) === "warm") continue;
    throw new ThawPendingError(context, { pending: pending.length - place, sentinel: { store, key } });
  }
}
