import { isRecoveryError } from "../../ports/recovery/errors.js";
import type { RecoveryLocation } from "../../ports/recovery/locations.js";
import type {
  AdoptionReport,
  LocationPath,
  Package,
  PackageCopy,
  PackageForm,
  PackageType,
} from "../../ports/recovery/types.js";
import { forEach } from "../../shared/concurrency.js";
import { byPath } from "../../shared/text.js";
import { gather } from "../../shared/watchdog.js";
import type { RecoveryContext } from "./context.js";
import { addressIn, isFolderMarker, locationOf } from "./copies/address.js";
import { inspect, openFile } from "./copies/inspect.js";
import { unreadableReport } from "./fixity.js";
import { uuidsIn } from "./identity.js";
import { baseName, parseName, quadsOf, requireUuid, UUID } from "./names.js";
import { type PointerInfo, readPointer } from "./pointer.js";
import { commit, type PackageUpdate, updatePackage } from "./records.js";

const POINTER_CONCURRENCY = 16;
const IN_QUADS = /^((?:[0-9a-f]{4}\/){8})([^/]+)(\/.*)?$/s;
const POINTER = new RegExp(`^pointer\\.(${UUID})\\.xml$`);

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

type FoundPackage = PackageCopy & { form: PackageForm; size: number; storedAt: number };
type Pointer = PointerInfo & { at: LocationPath };

class StoreScanner {
  readonly report: AdoptionReport = { adopted: [], known: [], absent: [], skipped: [] };
  readonly pointers = new Map<string, Pointer>();
  readonly #context: RecoveryContext;

  constructor(context: RecoveryContext) {
    this.#context = context;
  }

  skip(location: RecoveryLocation, path: string, message: string): void {
    this.report.skipped.push({ path: `${location.path}/${path}`, message });
  }

  /** The packages in a location. Its pointer files are read on the way. */
  async scan(location: RecoveryLocation): Promise<Map<string, FoundPackage>> {
    const { backend, prefix = "", purpose } = location;
    const listed = await gather(this.#context, (options) => backend.list(prefix, options));
    const rows = listed
      .filter((row) => !isFolderMarker(row))
      .map((row) => ({ ...row, path: row.key.slice(prefix.length) }));
    const packages = new Map<string, FoundPackage>();
    const pointerPaths: string[] = [];
    const unrecognized = new Map<string, string>();
    for (const { path: key, size, modifiedAt } of rows.sort(byPath)) {
      const [, quads = "", name = key.replace(/\/.*/s, ""), inner] = IN_QUADS.exec(key) ?? [];
      const path = quads + name;
      const parsed = parseName(name);
      const earlier = packages.get(parsed?.uuid ?? "");
      if (POINTER.test(name) && path === key) pointerPaths.push(path);
      else if (
        !parsed ||
        quads !== `${quadsOf(parsed.uuid)}/` ||
        (parsed.form === "folder") !== Boolean(inner)
      ) {
        unrecognized.set(path, "It is not a package in the quad folders of its UUID.");
      } else if (!earlier)
        packages.set(parsed.uuid, { ...parsed, location: location.uuid, path, size, storedAt: modifiedAt });
      else if (earlier.path === path) earlier.size += size;
      else unrecognized.set(path, `${baseName(earlier.path)} has the same UUID.`);
    }
    // Archivematica keeps working files beside its pointer files, so unknown files there are not reported.
    if (purpose !== "SS") {
      for (const [path, message] of unrecognized) this.skip(location, path, message);
      await this.#skipUnlisted(location, new Set(rows.map(({ path }) => path)));
    }
    await forEach(pointerPaths, { width: POINTER_CONCURRENCY }, (path) => this.#readPointer(location, path));
    return packages;
  }

  /**
   * Reports links, special files and names that are not UTF-8. A listing omits them, and one may be a
   * whole package.
   */
  async #skipUnlisted(location: RecoveryLocation, listed: ReadonlySet<string>): Promise<void> {
    const { oddities = [] } = (await location.folders?.survey(location.prefix ?? "")) ?? {};
    for (const path of oddities.sort()) {
      // A name that is not UTF-8 shows with U+FFFD, and so can look like one that is listed.
      if (listed.has(path) && !path.includes("\ufffd")) continue;
      this.skip(location, path, "It is a link or a special file, or its name is not UTF-8.");
    }
  }

  async #readPointer(location: RecoveryLocation, path: string): Promise<void> {
    const uuid = POINTER.exec(baseName(path))?.[1] as string;
    let info: PointerInfo | undefined;
    try {
      info = (await readPointer(this.#context, addressIn(location, path, "tar")))?.info;
    } catch (error) {
      if (!isRecoveryError(error, "INVALID_PACKAGE")) throw error;
      return this.skip(location, path, error.message);
    }
    // A replica's pointer file can be a mere copy of the original's.
    if (info?.uuid === uuid) this.pointers.set(uuid, { ...info, at: { location: location.uuid, path } });
    else this.skip(location, path, "It does not describe the package that it is named for.");
  }

  /** The packages that have a pointer file but were not found in the store. */
  absentFrom(location: RecoveryLocation, isAccountedFor: (uuid: string) => boolean): FoundPackage[] {
    return [...this.pointers].flatMap(([uuid, { name = "", size = 0 }]) => {
      const parsed = parseName(name);
      if (isAccountedFor(uuid) || parsed?.uuid !== uuid) return [];
      return [
        {
          ...parsed,
          location: location.uuid,
          path: `${quadsOf(uuid)}/${name}`,
          size,
          storedAt: this.#context.runtime.now(),
        },
      ];
    });
  }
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

function attach(context: RecoveryContext, original: string, replica: PackageCopy): Promise<unknown> {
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
