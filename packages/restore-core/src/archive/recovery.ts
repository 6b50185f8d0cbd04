import { realpath, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { readBag } from "@bagback/bagit-stream/node";
import { sevenZip } from "../backends/formats/seven-zip.js";
import { DiskStorage } from "../backends/fs/index.js";
import { diskFolders } from "../backends/fs/package-folders.js";
import { jsonPoster } from "../backends/node/json-poster.js";
import { Locations } from "../backends/places/recovery-locations.js";
import { connectionOfStore, SqliteRecoveryStore } from "../backends/sql/recovery-store.js";
import { RecoveryError } from "../ports/recovery/errors.js";
import type { AdoptionReport, Package } from "../ports/recovery/types.js";
import type { CallOptions } from "../ports/storage.js";
import { liesIn } from "../shared/settings/archive.js";
import type { Place } from "../shared/settings/place.js";
import { quoted } from "../shared/text.js";
import { SECOND } from "../shared/time.js";
import type { NewPackage } from "../workflows/recovery/add.js";
import type { Adoption } from "../workflows/recovery/adopt.js";
import { requireUuid } from "../workflows/recovery/names.js";
import { Recovery } from "../workflows/recovery/recovery.js";
import type { Archive, ArchiveOptions } from "./archive.js";
import { type Host, hostFor } from "./context.js";

const DATABASE_FILE = "recovery.sqlite";
const SCRATCH_FOLDER = "scratch";

/** Options of {@link openRecovery}. What is left out is the archive's own. */
export interface ArchiveRecoveryOptions extends ArchiveOptions {
  /** How long a notification's receiver may take. Default 10 seconds. */
  postTimeoutMs?: number;
}

/** Options of {@link ArchiveRecovery.adoptStore}. */
export interface AdoptStoreOptions extends Omit<Adoption, "location" | "pointers" | "replicas">, CallOptions {
  /** Archivematica's internal location, which holds the pointer files. */
  pointers?: Place;
  replicas?: readonly Place[];
}

async function* bunzip2(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield* (await import("../backends/formats/bzip2.js")).bunzip2(bytes);
}

/** The {@link Recovery} of an embedded archive. {@link openRecovery} gives one. */
export class ArchiveRecovery extends Recovery {
  readonly #store: SqliteRecoveryStore;
  readonly #locations: Locations;

  private constructor(
    archive: Archive,
    store: SqliteRecoveryStore,
    locations: Locations,
    host: Host,
    timeoutMs: number,
  ) {
    const { runtime, log, tuning } = host;
    super({
      store,
      state: archive.state,
      runtime,
      log,
      readBag,
      post: jsonPoster(timeoutMs),
      leaseMs: tuning.leaseMs,
      patienceMs: tuning.patienceMs,
      stallMs: tuning.stallMs,
      locations: () => locations.list(),
      unpackers: { "tar.bz2": bunzip2, "7z": sevenZip(join(archive.folder, SCRATCH_FOLDER), host) },
    });
    this.#store = store;
    this.#locations = locations;
  }

  /** @internal */
  static async open(archive: Archive, options: ArchiveRecoveryOptions = {}): Promise<ArchiveRecovery> {
    const host = hostFor(archive, options);
    const path = join(archive.folder, DATABASE_FILE);
    // It holds the notification's password. An existing file is not opened, since closing it would drop SQLite's locks.
    await writeFile(path, "", { flag: "wx", mode: 0o660 }).catch(() => {});
    const store = new SqliteRecoveryStore(path);
    try {
      const locations = await Locations.open(archive, connectionOfStore(store), host);
      return new ArchiveRecovery(archive, store, locations, host, options.postTimeoutMs ?? 10 * SECOND);
    } catch (error) {
      store.close();
      throw error;
    }
  }

  /** Like {@link Recovery.add}, for a file or folder on a disk. */
  async addPackage(path: string, options: Omit<NewPackage, "from" | "name"> & CallOptions): Promise<Package> {
    const real = await realpath(path).catch((cause) => {
      const why = cause.code === "ENOENT" ? "does not exist" : `cannot be read (${cause.code})`;
      throw new RecoveryError("INVALID_PACKAGE", `${quoted(path)} ${why}.`, { cause });
    });
    const folder = dirname(real);
    const from = {
      backend: new DiskStorage(folder, { metadata: false }),
      folders: diskFolders(folder),
      path: folder,
    };
    return this.add({ ...options, from, name: basename(real) }, options);
  }

  /** Like {@link Recovery.adopt}, for folders and buckets that become locations of this archive. */
  async adoptStore(place: Place, options: AdoptStoreOptions): Promise<AdoptionReport> {
    const { pointers, replicas = [], signal } = options;
    requireUuid(options.pipeline);
    if (replicas.some((replica) => liesIn(replica, place, ".") && liesIn(place, replica, "."))) {
      throw new RecoveryError("INVALID_ARGUMENT", "A store cannot be its own replica.");
    }
    const locations = this.#locations;
    const adoption: Adoption = {
      ...options,
      location: await locations.adopt(place, "AS", signal),
      pointers: pointers && (await locations.adopt(pointers, "SS", signal)),
      replicas: await Promise.all(replicas.map((replica) => locations.adopt(replica, "RP", signal))),
    };
    return this.adopt(adoption, options);
  }

  /** Closes its database, and leaves the archive open. Let calls and `run` end first. */
  close(): void {
    this.#store.close();
  }
}

/** Opens the packages and recovery requests of an archive. */
export function openRecovery(archive: Archive, options?: ArchiveRecoveryOptions): Promise<ArchiveRecovery> {
  return ArchiveRecovery.open(archive, options);
}
