import { join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { type Host, ioOf } from "../../../archive/context.js";
import { checkSettings, hasSettings, holdsRecords, makeArchive } from "../../../archive/folder.js";
import { DATABASE_FILE } from "../../../backends/places/layout.js";
import { survey } from "../../../backends/places/rebuild-sources.js";
import { readSettings, writeSettings } from "../../../backends/places/settings-file.js";
import { connectionOf, DatabaseError, SqliteDatabase } from "../../../backends/sql/database.js";
import type { ObjectChange } from "../../../backends/sql/record.js";
import { SqliteRegistry } from "../../../backends/sql/registry.js";
import { ArchiveError } from "../../../shared/archive-errors.js";
import { forEach } from "../../../shared/concurrency.js";
import type { ArchiveSettings } from "../../../shared/settings/archive.js";
import { listed } from "../../../shared/text.js";
import { eventsOf } from "../events.js";
import { type PlacedObject, Placing } from "./placing.js";
import { type RebuildOptions, type RebuildReport, UNKNOWN_WITHOUT_REGISTRY } from "./report.js";
import { scan } from "./scan.js";

const OBJECTS_AT_ONCE = 8;

function inUse(archive: string): ArchiveError {
  const advice = `Rebuild into a new folder, or move ${DATABASE_FILE} aside first.`;
  return new ArchiveError("ARCHIVE_EXISTS", `The archive ${printable(archive)} has its records. ${advice}`);
}

function requireNoRecords(archive: string): void {
  try {
    if (holdsRecords(archive)) throw inUse(archive);
  } catch (cause) {
    if (!(cause instanceof DatabaseError) || cause.code !== "DATABASE_DAMAGED") throw cause;
    throw new DatabaseError(cause.code, `${cause.message} Move it aside, and rebuild again.`, { cause });
  }
}

function changeOf({ identifier, description, files }: PlacedObject, { runtime }: Host): ObjectChange {
  const event = eventsOf(runtime, identifier);
  const detail = "Computed from the stored bytes, with nothing to check them against";
  return {
    object: {
      ...description,
      identifier,
      name: identifier.slice(identifier.indexOf("/") + 1),
      state: "active",
    },
    files: files.map(({ path, size, digests, copies, computed }) => ({
      path,
      size,
      digests,
      state: "active",
      copies: copies.map(({ source, key }) => ({ store: source.store.name, key })),
      events: computed && [
        event("message digest calculation", { path, detail, outcomeDetail: `sha256:${digests.sha256}` }),
      ],
    })),
    events: [
      event("recovery", { detail: "Rebuilt the record from stored metadata. Earlier events are lost" }),
    ],
  };
}

async function save(
  archive: string,
  settings: ArchiveSettings,
  objects: PlacedObject[],
  host: Host,
): Promise<void> {
  if (!hasSettings(archive)) await makeArchive(archive, settings, host);
  // Writing the file anew would lose its comments, so that is done only to add a store.
  else if ((await readSettings(archive)).storage.length < settings.storage.length)
    await writeSettings(archive, settings);
  const database = new SqliteDatabase(join(archive, DATABASE_FILE));
  try {
    const db = connectionOf(database);
    const registry = new SqliteRegistry(database, { clock: host.runtime });
    db.write(() => {
      if (db.get("SELECT 1 FROM objects LIMIT 1")) throw inUse(archive);
      // An interrupted deposit's objects may be among those that are now on record.
      db.run("DELETE FROM strays");
      for (const object of objects) registry.record(changeOf(object, host));
    });
  } finally {
    database.close();
  }
}

export async function rebuild(archive: string, host: Host, options: RebuildOptions): Promise<RebuildReport> {
  const { signal, onProgress } = options;
  requireNoRecords(archive);
  const { settings, sources, warnings } = await survey(archive, host, options);
  checkSettings(archive, settings);
  const io = ioOf(host, signal);
  const { claims, counts, unplaced, warnings: skipped } = await scan(sources, io, options);
  // An archive that held no bag must be able to get its database back too.
  const wasEmpty = hasSettings(archive) && unplaced.length === 0;
  if (claims.size === 0 && !wasEmpty) {
    const lines = unplaced.map(({ url, message }) => `${printable(url)}: ${message}`);
    const found =
      lines.length > 0 ? `No stored object can be placed:${listed(lines)}` : "The sources are empty.";
    throw new ArchiveError("NOTHING_FOUND", found);
  }

  const placing = new Placing(io);
  const objects: PlacedObject[] = [];
  await forEach(claims, { width: OBJECTS_AT_ONCE, signal }, async ([identifier, paths]) => {
    objects.push(await placing.placeObject(identifier, paths));
    onProgress?.({
      phase: "checking",
      bytesDone: 0,
      bytesTotal: 0,
      filesDone: objects.length,
      filesTotal: claims.size,
    });
  });
  objects.sort((a, b) => (a.identifier < b.identifier ? -1 : 1));
  await save(archive, settings, objects, host);

  return {
    objects: objects.map(({ identifier, files }) => ({
      identifier,
      files: files.length,
      size: files.reduce((sum, { size }) => sum + size, 0),
    })),
    sources: sources.map((source) => ({
      name: source.store.name,
      url: source.backend.url(""),
      readOnly: source.store.readOnly ?? false,
      objects: counts.get(source) ?? 0,
    })),
    coldFiles: objects.flatMap(({ files }) => files).filter(({ copies }) => !copies.some(({ warm }) => warm))
      .length,
    unplaced: [...unplaced, ...placing.unplaced].sort((a, b) => (a.url < b.url ? -1 : 1)),
    warnings: [...warnings, ...skipped, ...placing.warnings],
    unknown: [...UNKNOWN_WITHOUT_REGISTRY],
  };
}
