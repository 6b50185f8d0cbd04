import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { folderBridge } from "../backends/fs/folder-bridge.js";
import { DiskStorage } from "../backends/fs/index.js";
import { smtpSender } from "../backends/mail/smtp.js";
import { exists, isWithin } from "../backends/places/layout.js";
import { openPlace } from "../backends/places/open.js";
import { ArchiveSpaces, containsArchive } from "../backends/places/spaces.js";
import { SqliteCatalogue } from "../backends/sql/catalogue.js";
import { SnapshotError } from "../ports/snapshot/errors.js";
import type { Restoration, Snapshot } from "../ports/snapshot/types.js";
import type { CallOptions, StorageBackend } from "../ports/storage.js";
import { ArchiveError } from "../shared/archive-errors.js";
import type { Place } from "../shared/settings/place.js";
import { Settings } from "../shared/settings/settings.js";
import { snapshotSettingsOf } from "../shared/settings/snapshots.js";
import type { Requester, SnapshotDetails, Snapshots } from "../workflows/snapshot/api.js";
import type { SnapshotOptions } from "../workflows/snapshot/options.js";
import { SnapshotService } from "../workflows/snapshot/snapshots.js";
import { Archive, type ArchiveOptions } from "./archive.js";
import { contextOf, hostFor } from "./context.js";
import { archivePath } from "./folder.js";

const DATABASE_FILE = "snapshots.sqlite";

/** An archive's snapshots. Beside its configured stores, they work on any place that a trusted user names. */
export interface ArchiveSnapshots extends Snapshots {
  /** Whether a mail server is set. Without one, messages are only kept. */
  readonly sendsMail: boolean;
  /**
   * Starts a snapshot of a folder, a bucket or a prefix. If the same request was interrupted or has
   * failed, it gives that snapshot, ready to go on. So does `restoreTo`.
   */
  createFrom(source: Place, details: SnapshotDetails, options?: CallOptions): Promise<Snapshot>;
  /** Starts a restore into an empty place, which is made if need be, gets the items alone, and never expires. */
  restoreTo(
    destination: Place,
    request: Requester & { snapshotId: string },
    options?: CallOptions,
  ): Promise<Restoration>;
  /** Closes the catalogue. Let calls and `run` end first. */
  close(): void;
}

class OpenSnapshots extends SnapshotService implements ArchiveSnapshots {
  readonly sendsMail: boolean;
  readonly #spaces: ArchiveSpaces;
  readonly #catalogue: SqliteCatalogue;

  constructor(options: SnapshotOptions & { spaces: ArchiveSpaces; catalogue: SqliteCatalogue }) {
    super(options);
    this.sendsMail = options.sendMail !== undefined;
    this.#spaces = options.spaces;
    this.#catalogue = options.catalogue;
  }

  async createFrom(source: Place, details: SnapshotDetails, options: CallOptions = {}): Promise<Snapshot> {
    return this.createAt(this.#spaces.name(source, { bare: false }), details, options);
  }

  async restoreTo(
    destination: Place,
    request: Requester & { snapshotId: string },
    options: CallOptions = {},
  ): Promise<Restoration> {
    return this.restoreAt(this.#spaces.name(destination, { bare: true }), request, options);
  }

  close(): void {
    this.#spaces.close();
    this.#catalogue.close();
  }
}

/**
 * Opens the snapshots of an archive, as the `snapshots` part of its settings has them. Close them
 * before the archive. What `options` leaves out is the archive's own.
 * @throws {@link ArchiveError} `INVALID_SETTINGS_FILE`
 */
export async function openSnapshots(
  archive: Archive,
  options: ArchiveOptions = {},
): Promise<ArchiveSnapshots> {
  const context = { ...contextOf(archive), ...hostFor(archive, options) };
  const { folder, runtime, log, tuning } = context;
  const settings = snapshotSettingsOf(archive.settings, folder);
  const { bridge, stores, mail, daysToExpireRestore } = settings;
  const nodes = settings.preservation === "outside" ? undefined : settings.nodes;
  const variables = new Settings(context.env);
  const sendMail = smtpSender(variables, mail?.from ?? "bagback@localhost");
  const pollMs = variables.duration("RESTORE_SNAPSHOT_POLL");
  variables.check();

  // A folder elsewhere is never made: it may be a disk that is not mounted.
  for (const place of [bridge, ...stores, ...(nodes ?? [])]) {
    const path = "folder" in place && resolve(folder, place.folder);
    if (path && isWithin(path, folder)) await mkdir(path, { recursive: true });
  }
  const backends: Record<string, StorageBackend> = {};
  for (const node of nodes ?? []) {
    backends[node.name] =
      "folder" in node
        ? new DiskStorage(resolve(folder, node.folder), { metadata: false })
        : await openPlace(node, folder, context);
  }
  return new OpenSnapshots({
    ...tuning,
    runtime,
    log,
    sendMail,
    pollMs,
    daysToExpireRestore,
    recipients: mail,
    bridge:
      "folder" in bridge
        ? folderBridge(resolve(folder, bridge.folder))
        : { backend: await openPlace(bridge, folder, context) },
    preservation: nodes ? { nodes: backends } : "outside",
    spaces: new ArchiveSpaces(context, settings, archive.state),
    queue: archive.queue,
    state: archive.state,
    catalogue: new SqliteCatalogue(join(folder, DATABASE_FILE)),
  });
}

/**
 * Opens the archive that is to take a snapshot of `source`, and makes it if need be. None is made
 * for a folder that is missing, or inside the folder itself.
 */
export async function openArchiveFor(
  source: Place,
  folder: string,
  options?: ArchiveOptions & { onInit?(): void },
): Promise<Archive> {
  if ("folder" in source) {
    if (isWithin(archivePath(folder), source.folder)) throw containsArchive(source.folder, folder);
    if (!exists(source.folder))
      throw new SnapshotError("UNKNOWN_SPACE", `There is no folder ${printable(source.folder)}.`);
  }
  return Archive.openOrInit(folder, options);
}
