import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { DiskStorage } from "../backends/fs/index.js";
import { nodeRuntime } from "../backends/node/runtime.js";
import { Destinations, deliveryKeyOf } from "../backends/places/destinations.js";
import { STATE_BUCKET } from "../backends/places/layout.js";
import { openPlace } from "../backends/places/open.js";
import { readSettings } from "../backends/places/settings-file.js";
import { connectionOf, type SqliteDatabase } from "../backends/sql/database.js";
import { SqliteQueue } from "../backends/sql/queue.js";
import { SqliteRegistry } from "../backends/sql/registry.js";
import type { RestorePreview, RestoreResult, VerifyReport } from "../ports/restore-results.js";
import { type Log, type Runtime, silentLog } from "../ports/runtime.js";
import type { CallOptions, StorageBackend, Stores } from "../ports/storage.js";
import type { WorkItem } from "../ports/work-items.js";
import { findHolding, type Holding } from "../shared/holding.js";
import { splitIdentifier } from "../shared/identifiers.js";
import type { ArchiveSettings } from "../shared/settings/archive.js";
import { Settings } from "../shared/settings/settings.js";
import type { Tuning } from "../shared/settings/tuning.js";
import { type DeleteResult, deleteHolding } from "../workflows/deposit/delete.js";
import { deposit, depositExamined, requireDepositable } from "../workflows/deposit/deposit.js";
import { checkRequest, withExamined } from "../workflows/deposit/examine.js";
import type { BagToDeposit, DepositOptions, DepositResult } from "../workflows/deposit/options.js";
import { rebuild } from "../workflows/deposit/rebuild/rebuild.js";
import type { RebuildOptions, RebuildReport } from "../workflows/deposit/rebuild/report.js";
import { type StrayCount, Strays } from "../workflows/deposit/strays.js";
import { cleanJobs } from "../workflows/restore/clean.js";
import type { CleanedJob, CleanOptions, Services } from "../workflows/restore/options.js";
import { previewRestore } from "../workflows/restore/preview.js";
import { verifyRestore } from "../workflows/restore/verify.js";
import {
  type ArchiveRequestOptions,
  type ArchiveRestoreOptions,
  restoreThroughThaws,
} from "../workflows/restore/wait-for-thaw.js";
import type { Worker, WorkerOptions } from "../workflows/worker/options.js";
import { request, requeue, TOPICS } from "../workflows/worker/requests.js";
import { workerTuningFrom } from "../workflows/worker/variables.js";
import { createWorker } from "../workflows/worker/worker.js";
import { attachContext, type Context, type Host, ioOf } from "./context.js";
import {
  archivePath,
  ensureArchive,
  initArchive,
  isVacant,
  openDatabase,
  type Placement,
  requireSettings,
} from "./folder.js";

/** The process that an archive is opened in. */
export interface ArchiveOptions {
  /** Has the `RESTORE_*` variables, and the credentials that the settings name. Default `process.env`. */
  env?: Readonly<Record<string, string | undefined>>;
  log?: Log;
  /** Default `nodeRuntime`. */
  runtime?: Runtime;
}

/** What {@link Archive.clean} removed, or with `dryRun` would remove. */
export interface CleanReport {
  jobs: CleanedJob[];
  strays: StrayCount;
}

function hostOf({ env = process.env, log = silentLog, runtime = nodeRuntime }: ArchiveOptions): Host {
  const variables = new Settings(env);
  const tuning = workerTuningFrom(variables);
  variables.check();
  return { env, log, runtime, tuning };
}

/**
 * A whole archive in one folder: a registry, a queue and preservation storage. Any number of
 * processes on one host may have it open.
 */
export class Archive {
  /** Absolute. */
  readonly folder: string;
  readonly settings: Readonly<ArchiveSettings>;
  /** Objects, files and work items. */
  readonly registry: SqliteRegistry;
  readonly queue: SqliteQueue;
  /** Preservation storage. */
  readonly stores: Stores;
  /** Holds the leases, plans and checkpoints of restores. */
  readonly state: StorageBackend;
  readonly #database: SqliteDatabase;
  readonly #context: Context;
  readonly #destinations: Destinations;

  private constructor(folder: string, settings: ArchiveSettings, stores: Stores, host: Host) {
    const { runtime, log } = host;
    const database = openDatabase(folder);
    const db = connectionOf(database);
    const names = settings.storage.map(({ name }) => name);
    const writable = Object.fromEntries(
      settings.storage
        .filter((store) => !store.readOnly)
        .map(({ name }) => [name, stores[name] as StorageBackend]),
    );
    this.folder = folder;
    this.settings = settings;
    this.registry = new SqliteRegistry(database, { clock: runtime, storeOrder: names });
    this.queue = new SqliteQueue(database, { clock: runtime, log });
    this.stores = stores;
    this.state = new DiskStorage(join(folder, STATE_BUCKET));
    this.#database = database;
    const strays = new Strays(db, writable, runtime, log);
    this.#context = { ...host, folder, settings, db, registry: this.registry, stores, writable, strays };
    attachContext(this, this.#context);
    this.#destinations = new Destinations(this.#context);
  }

  /**
   * Opens an archive. It makes none, and reaches for no storage.
   * @throws {@link ArchiveError} `NO_ARCHIVE` if the folder holds none.
   */
  static async open(folder: string, options: ArchiveOptions = {}): Promise<Archive> {
    const path = archivePath(folder);
    const host = hostOf(options);
    await requireSettings(path);
    const settings = await readSettings(path);
    const stores: Record<string, StorageBackend> = {};
    for (const store of settings.storage) stores[store.name] = await openPlace(store, path, host);
    const archive = new Archive(path, settings, stores, host);
    // Backups and version control drop empty folders. On read-only media, only a restore will miss it.
    await mkdir(join(path, STATE_BUCKET), { recursive: true }).catch(() => {});
    return archive;
  }

  /**
   * Makes an archive and opens it. Folders are made; buckets must exist.
   * @throws {@link ArchiveError} `ARCHIVE_EXISTS` if the folder holds one already.
   */
  static async init(
    folder: string,
    options: ArchiveOptions & Placement & CallOptions = {},
  ): Promise<Archive> {
    await initArchive(archivePath(folder), options, hostOf(options));
    return Archive.open(folder, options);
  }

  /** Opens the archive in `folder`, which is made if need be. `onInit` hears if it was. */
  static async openOrInit(
    folder: string,
    options: ArchiveOptions & { onInit?(): void } = {},
  ): Promise<Archive> {
    if (await ensureArchive(archivePath(folder), hostOf(options))) options.onInit?.();
    return Archive.open(folder, options);
  }

  /** Deposits one bag in the archive in `folder`. If there is none, a valid bag makes one, and `onInit` hears of it. */
  static async deposit(
    folder: string,
    bag: BagToDeposit,
    options: ArchiveOptions & DepositOptions & { onInit?(): void },
  ): Promise<DepositResult> {
    const path = archivePath(folder);
    checkRequest(path, bag, options);
    if (!(await isVacant(path))) {
      const archive = await Archive.open(folder, options);
      return archive.deposit(bag, options).finally(() => archive.close());
    }
    return withExamined(bag, options, async (examined) => {
      const archive = await Archive.openOrInit(folder, options);
      try {
        // Another process may have made the archive meanwhile, with stores of its own choosing.
        await requireDepositable(archive.#context, options.signal);
        return await depositExamined(archive.#context, examined, options);
      } finally {
        archive.close();
      }
    });
  }

  /**
   * Makes a registry in `folder` from the metadata of stored objects, which stay where they are.
   * The folder is a new one, or an archive that has lost its database.
   */
  static async rebuild(
    folder: string,
    options: ArchiveOptions & RebuildOptions = {},
  ): Promise<RebuildReport> {
    return rebuild(archivePath(folder), hostOf(options), options);
  }

  /**
   * Validates a bag, stores its new and changed files, and then records it in one step. Until that
   * step, the earlier version stays restorable.
   * @throws {@link InvalidBagError}
   */
  deposit(bag: BagToDeposit, options: DepositOptions): Promise<DepositResult> {
    return deposit(this.#context, bag, options);
  }

  /** Marks a file, or an object and all its files, as deleted, and removes the stored copies. */
  delete(identifier: string, { signal }: CallOptions = {}): Promise<DeleteResult> {
    return deleteHolding(this.#context, identifier, signal);
  }

  /**
   * The object or file that an identifier names.
   * @throws `NoSuchRecordError` if it is unknown, or is deleted and `options.deleted` is not set.
   */
  find(identifier: string, options?: { deleted?: boolean }): Promise<Holding> {
    return findHolding(this.registry, identifier, options);
  }

  /** Delivers a bag or a file. After a suspension or a crash, the same call carries on. */
  async restore(identifier: string, options: ArchiveRestoreOptions = {}): Promise<RestoreResult> {
    const { kind } = await this.find(identifier);
    const destination = await (options.out === undefined
      ? this.restoreBucket(splitIdentifier(identifier).institution)
      : this.#destinations.folder(options.out, deliveryKeyOf(identifier)));
    return restoreThroughThaws(kind, {
      ...options,
      ...this.#services(),
      identifier,
      destination,
      state: this.state,
    });
  }

  /** What {@link Archive.restore} would do. It writes nothing and asks for no thaw. */
  async preview(identifier: string, options: ArchiveRequestOptions = {}): Promise<RestorePreview> {
    const { kind } = await this.find(identifier);
    return previewRestore({ ...options, ...this.#services(), kind, identifier });
  }

  /** A drill: reads and checks every file, or with `allCopies` every copy, and writes nothing. */
  async verify(
    identifier: string,
    options: ArchiveRequestOptions & { allCopies?: boolean } = {},
  ): Promise<VerifyReport> {
    const { kind } = await this.find(identifier);
    return verifyRestore({ ...options, ...this.#services(), kind, identifier });
  }

  /** Removes what abandoned restores and interrupted deposits left behind. */
  async clean(
    options: Pick<CleanOptions, "identifier" | "olderThanMs" | "dryRun" | "signal"> = {},
  ): Promise<CleanReport> {
    const { runtime, log, strays } = this.#context;
    const findDestination = (url: string) => this.#destinations.find(url);
    const jobs = await cleanJobs({ ...options, state: this.state, runtime, log, findDestination });
    return { jobs, strays: await strays.sweep(ioOf(this.#context, options.signal), options) };
  }

  /** Where an institution's restores are delivered. */
  restoreBucket(institution: string): Promise<StorageBackend> {
    return this.#destinations.bucket(institution);
  }

  /** Where a work item's bag or file is delivered. */
  async deliveryOf(item: WorkItem): Promise<{ store: StorageBackend; key: string }> {
    const identifier = item.fileIdentifier ?? item.objectIdentifier;
    return {
      store: await this.restoreBucket(splitIdentifier(identifier).institution),
      key: deliveryKeyOf(identifier),
    };
  }

  /** Asks the workers to restore a bag or a file. If that has been asked already, it gives the open item. */
  request(identifier: string): Promise<WorkItem> {
    return request(this.#context, this.queue, identifier);
  }

  /** Gives a work item a fresh start. Undefined if there is no such item. */
  requeue(id: string): Promise<WorkItem | undefined> {
    return requeue(this.#context, this.queue, id);
  }

  /** A worker for this archive's requests, which delivers to the restoration buckets. */
  createWorker(
    options: Pick<WorkerOptions, "onOutcome" | "maxAttempts" | "progressMs" | "log"> = {},
  ): Worker {
    return createWorker({
      ...this.#services(),
      ...options,
      workItems: this.registry,
      queue: this.queue,
      state: this.state,
      topics: TOPICS,
      destinationOf: async (item) => ({ store: (await this.deliveryOf(item)).store }),
    });
  }

  /** Closes the database. Let calls and workers end first. */
  close(): void {
    this.#database.close();
  }

  #services(): Services & Tuning {
    const { tuning, registry, stores, runtime, log } = this.#context;
    return { ...tuning, registry, stores, runtime, log };
  }
}
