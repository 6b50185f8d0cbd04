// Removes the stored objects that the registry has noted as belonging to no file.

import type { Stray } from "../../ports/registry-writer.js";
import type { StorageBackend } from "../../ports/storage.js";
import { forEach } from "../../shared/concurrency.js";
import { abortUploads } from "../../shared/copy/copy.js";
import { DAY } from "../../shared/time.js";
import type { RetryOptions } from "../../shared/watchdog.js";
import { callStore } from "../../shared/watchdog.js";
import type { DepositContext } from "./context.js";
import { callWriter } from "./context.js";

/** When a deposit counts as dead though its process cannot be seen, as after a restart of the host. */
const SILENCE_MS = DAY;
const PAGE = 500;
const WIDTH = 16;

/** Stored objects that no file refers to: replaced, deleted, or left by an interrupted deposit. */
export interface StrayCount {
  removed: number;
  /** Those that could not be removed now. A later deposit, delete or clean tries again. */
  left: number;
}

async function deadDeposits({ writer, runtime }: DepositContext): Promise<string[]> {
  return (await writer.listDeposits())
    .filter(({ process, seenAt }) => runtime.hasEnded(process) || runtime.now() - seenAt > SILENCE_MS)
    .map(({ id }) => id);
}

/** Gives the number removed. It stops at the store's first failure. */
async function removeStrays(
  context: DepositContext,
  retry: RetryOptions,
  store: StorageBackend,
  strays: Stray[],
): Promise<number> {
  const gone: number[] = [];
  await forEach(strays, { width: WIDTH, signal: retry.signal }, async ({ id, key, multipart }, signal) => {
    if (multipart) await abortUploads({ ...retry, signal }, { backend: store, key });
    await callStore({ ...retry, signal }, (options) => store.remove(key, options));
    gone.push(id);
  }).catch((err) => context.log.warn({ err, store: store.url("") }, "Stray objects could not be removed."));
  if (gone.length > 0) await callWriter(context, (writer) => writer.forgetStrays(gone));
  return gone.length;
}

/** Removes every stray that no running deposit holds. A store that fails keeps its own for later. */
export async function sweepStrays(
  context: DepositContext,
  retry: RetryOptions,
  { dryRun = false } = {},
): Promise<StrayCount> {
  const { writer, writable } = context;
  const dead = await deadDeposits(context);
  const count: StrayCount = { removed: 0, left: 0 };
  if (dryRun) {
    for (const store of Object.keys(writable))
      count.removed += await writer.countStrays({ store, ignoring: dead });
    return count;
  }
  for (const id of dead) await callWriter(context, () => writer.endDeposit(id));
  for (const [store, backend] of Object.entries(writable)) {
    for (let gone = PAGE; gone === PAGE; ) {
      const strays = await writer.listStrays({ store, limit: PAGE });
      gone = await removeStrays(context, retry, backend, strays);
      count.removed += gone;
      if (gone < strays.length) count.left += await writer.countStrays({ store });
    }
  }
  return count;
}
