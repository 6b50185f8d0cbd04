import { StorageError } from "../../ports/errors.js";
import type { CallOptions } from "../../ports/storage.js";
import { collect } from "../../shared/concurrency.js";
import { catchUpAll, report } from "./catch-up.js";
import type { DepositContext } from "./context.js";
import { markStores } from "./context.js";
import { importAll } from "./import.js";
import type { HeadListing } from "./inventory/listing.js";
import { InventoryReader } from "./inventory/reader.js";
import { InventoryWriter } from "./inventory/writer.js";
import type { StrayCount } from "./strays.js";
import { sweepStrays } from "./strays.js";

/** Brings the database and the stores up to each other, and then removes the strays that have a ground. */
export async function cleanHoldings(
  context: DepositContext,
  options: CallOptions & { dryRun?: boolean },
): Promise<StrayCount> {
  const listing = await catchUpAll(context, { patient: true, signal: options.signal });
  if (!options.dryRun && Object.keys(context.writable).length > 0) {
    await describeStores(context, listing, options).catch((err) => {
      if (!(err instanceof StorageError)) throw err;
      context.log.warn({ err }, "The stores' inventories could not be brought up to date.");
    });
  }
  return sweepStrays(context, options);
}

/** Gives every writable store the inventories that it lacks. */
async function describeStores(
  context: DepositContext,
  listing: HeadListing,
  { signal }: CallOptions,
): Promise<void> {
  const names = Object.keys(context.writable);
  const behind = [...listing.heads].filter(([, heads]) =>
    [...heads.values()].some((stores) => names.some((name) => !stores.includes(name))),
  );
  const undescribed = await collect(context.history.listIdentifiers({ withoutInventory: true }));
  if (behind.length + undescribed.length === 0) return;
  await context.requireStores({ signal });
  await markStores(context, { signal });
  await importAll(context, { signal });
  for (const [folder] of behind) {
    const reader = await InventoryReader.list(context, folder, { patient: true, signal });
    await (await InventoryWriter.open(context, reader)).bringUpToDate();
    report(context, reader.problems);
  }
}
