import type { RecoveryLocation } from "../../ports/recovery/locations.js";
import type { AdoptionReport, Package, PackageCopy, PackageType } from "../../ports/recovery/types.js";
import type { RecoveryContext } from "./context.js";
import { addressIn, locationOf } from "./copies/address.js";
import { inspect, openFile } from "./copies/inspect.js";
import { unreadableReport } from "./fixity.js";
import { uuidsIn } from "./identity.js";
import { baseName, requireUuid } from "./names.js";
import { commit, type PackageUpdate, updatePackage } from "./records.js";
import { type FoundPackage, type Pointer, StoreScanner } from "./scanner.js";

/** An existing store whose packages are to be recorded where they are. Locations are given by UUID. */
export interface Adoption {
  location: string;
  pipeline: string;
  /** Where the pointer files are. They are looked for in the store itself too. */
  pointers?: string;
  replicas?: readonly string[];
  /** By default AIP, or AIC where the pointer file says so. */
  type?: PackageType;
  /** Also records the packages of which only a pointer file is left, so that they can be recovered. */
  absent?: boolean;
  /** The account to name in the package's events. */
  agent?: string;
}

async function record(
  context: RecoveryContext,
  adoption: Adoption,
  found: FoundPackage,
  pointer: Pointer | undefined,
): Promise<boolean> {
  const own = found.form === "folder" ? undefined : pointer;
  const pkg: Package = {
    ...found,
    name: baseName(found.path),
    size: own?.size ?? found.size,
    checksum: own?.checksum,
    pointer: own?.at,
    type: adoption.type ?? (own?.isCollection ? "AIC" : "AIP"),
    pipeline: adoption.pipeline,
    status: "UPLOADED",
    replicas: [],
    revision: 0,
  };
  const detail = `Adopted where it lies, unread, ${pkg.checksum ? "with the digest in its pointer file" : "with no digest"}.`;
  return commit(context, pkg, {
    events: [{ type: "adoption", outcome: "success", detail, agent: adoption.agent }],
  });
}

/**
 * The UUID of the package that a replica copies. A replica is named for its own UUID, so when no pointer
 * file links the two, its contents are read.
 */
async function originalOf(
  context: RecoveryContext,
  location: RecoveryLocation,
  replica: FoundPackage,
): Promise<string | undefined> {
  if (await context.store.getPackage(replica.uuid)) return replica.uuid;
  try {
    const found = await inspect(context, addressIn(location, replica.path, replica.form));
    return uuidsIn((found.bag ? found : await openFile(context, found)).bag)[0];
  } catch (error) {
    unreadableReport(context, error);
    return undefined;
  }
}

/** Records a replica, unless it is on record already. */
export function attach(context: RecoveryContext, original: string, replica: PackageCopy): Promise<unknown> {
  return updatePackage(context, original, ({ replicas, ...pkg }): PackageUpdate | undefined => {
    if (
      [pkg, ...replicas].some(({ location, path }) => location === replica.location && path === replica.path)
    )
      return undefined;
    const detail = `The replica ${replica.uuid} was adopted.`;
    return {
      package: { replicas: [...replicas, replica] },
      events: [{ type: "adoption", outcome: "success", detail }],
    };
  });
}

/** Records what a store holds. It changes nothing there, and can be repeated. */
export async function adopt(context: RecoveryContext, given: Adoption): Promise<AdoptionReport> {
  const adoption = { ...given, pipeline: requireUuid(given.pipeline) };
  const scanner = new StoreScanner(context);
  const { report, pointers } = scanner;
  const location = await locationOf(context, adoption.location);
  const packages = await scanner.scan(location);
  if (adoption.pointers) await scanner.scan(await locationOf(context, adoption.pointers));
  const replicas: { home: RecoveryLocation; found: FoundPackage }[] = [];
  for (const uuid of adoption.replicas ?? []) {
    const home = await locationOf(context, uuid);
    for (const found of (await scanner.scan(home)).values()) replicas.push({ home, found });
  }

  const originals = new Map(
    [...pointers].flatMap(([uuid, each]) =>
      each.replicas.filter((replica) => replica !== uuid).map((replica) => [replica, uuid]),
    ),
  );
  const absent: FoundPackage[] = [];
  for (const found of scanner.absentFrom(location, (uuid) => packages.has(uuid) || originals.has(uuid))) {
    if (!(await context.store.getPackage(found.uuid))) absent.push(found);
  }
  report.absent = absent.map(({ uuid }) => uuid);
  for (const found of [...packages.values(), ...(adoption.absent ? absent : [])]) {
    context.signal?.throwIfAborted();
    const isNew = await record(context, adoption, found, pointers.get(found.uuid));
    (isNew ? report.adopted : report.known).push(found.uuid);
  }

  for (const { home, found } of replicas) {
    const uuid = originals.get(found.uuid) ?? (await originalOf(context, home, found));
    const original = uuid === undefined ? undefined : await context.store.getPackage(uuid);
    const sharesUuid = found.uuid === uuid;
    if (original?.form !== found.form)
      scanner.skip(home, found.path, "It is no replica of a package on record.");
    else {
      await attach(context, original.uuid, {
        location: found.location,
        path: found.path,
        uuid: sharesUuid ? context.runtime.randomId() : found.uuid,
        pointer: sharesUuid ? undefined : pointers.get(found.uuid)?.at,
      });
    }
  }
  return report;
}
