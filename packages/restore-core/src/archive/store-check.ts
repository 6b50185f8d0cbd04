import type { CallOptions, StorageBackend } from "../ports/storage.js";
import { invalidArgument } from "../shared/archive-errors.js";
import { ioOf } from "../shared/host.js";
import type { MarkedStore } from "../shared/removal/owner-marks.js";
import { quoted } from "../shared/text.js";
import { checkStore, type StoreToCheck } from "../workflows/store-check/check.js";
import type { StoreCheck } from "../workflows/store-check/report.js";
import type { ArchiveParts } from "./options.js";
import { markedSnapshotPlaces } from "./snapshot-places.js";

/** `writable` are the writable stores in their default class, in which a probe can be read back. */
export async function checkStores(
  parts: ArchiveParts,
  { writable, restoration }: { writable: readonly MarkedStore[]; restoration?: StorageBackend },
  { name, signal }: CallOptions & { name?: string },
): Promise<StoreCheck[]> {
  // The folders of snapshots are made only by the first snapshot.
  const places = await markedSnapshotPlaces(parts);
  const more = places.filter(({ place }) => "bucket" in place);
  const untried = places.filter((each) => !more.includes(each)).map((each) => each.name);
  if (untried.length > 0)
    parts.log.warn({}, `The folders of snapshots are not tried: ${untried.join(", ")}.`);
  const stores = Object.entries(parts.stores).map(
    ([name, backend]): StoreToCheck =>
      writable.find((store) => store.name === `store ${name}`) ?? {
        name: `store ${name}`,
        backend,
        readOnly: true,
      },
  );
  const all = [...stores, ...more];
  const chosen = all.filter(
    (each) => name === undefined || [`store ${name}`, `node ${name}`, `${name} storage`].includes(each.name),
  );
  if (chosen.length === 0) {
    const names = all.map((each) => each.name).join(", ");
    throw invalidArgument(`There is no store or node ${quoted(name ?? "")} to check. There are: ${names}.`);
  }
  if (restoration) chosen.push({ name: "restoration bucket", backend: restoration });
  // A store that is down should be reported soon, and not waited for.
  const io = { ...ioOf(parts, signal), patienceMs: 0 };
  const ownership = parts.ownershipWith(more);
  const checks: StoreCheck[] = [];
  for (const store of chosen)
    checks.push(await checkStore(io, parts.readOnly ? { ...store, readOnly: true } : store, ownership));
  return checks;
}
