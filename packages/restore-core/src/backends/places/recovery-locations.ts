import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Archive } from "../../archive/archive.js";
import type { Host } from "../../archive/context.js";
import type { RecoveryLocation } from "../../ports/recovery/locations.js";
import type { LocationPurpose } from "../../ports/recovery/types.js";
import type { StorageBackend } from "../../ports/storage.js";
import type { Place } from "../../shared/settings/place.js";
import { DiskStorage } from "../fs/index.js";
import { diskFolders } from "../fs/package-folders.js";
import type { Connection } from "../sql/connection.js";
import { PACKAGES_PREFIX, spellFolder } from "./layout.js";
import { openPlace, requireReachable } from "./open.js";

const OWN_FOLDERS = [
  { folder: "recovery", purpose: "AR", description: "Supplied copies, and backups" },
  { folder: "pointers", purpose: "SS", description: "Pointer files" },
] as const;

const ADOPTED = { AS: "Adopted store", RP: "Adopted replicas", SS: "Adopted pointer files", AR: "" };

/** A location's UUID, and for an adopted one, all that it takes to reach it. */
interface Entry {
  uuid: string;
  adopted?: { purpose: LocationPurpose; place: Place };
}

/** The locations of an archive: its stores, two folders of its own, and whatever it has adopted. */
export class Locations {
  readonly #archive: Archive;
  readonly #db: Connection;
  readonly #host: Host;
  readonly #opened = new Map<string, RecoveryLocation>();

  private constructor(archive: Archive, db: Connection, host: Host) {
    this.#archive = archive;
    this.#db = db;
    this.#host = host;
  }

  static async open(archive: Archive, db: Connection, host: Host): Promise<Locations> {
    const locations = new Locations(archive, db, host);
    const { storage } = archive.settings;
    const first = storage.find(({ readOnly }) => !readOnly);
    for (const store of storage) {
      const { name, readOnly } = store;
      locations.#keep(store, archive.stores[name] as StorageBackend, {
        uuid: locations.#enter(`store ${name}`),
        description: `Store "${name}"`,
        prefix: PACKAGES_PREFIX,
        purpose: store === first ? "AS" : "RP",
        takesNew: !readOnly,
        readOnly,
      });
    }
    for (const { folder, purpose, description } of OWN_FOLDERS) {
      await mkdir(join(archive.folder, folder), { recursive: true });
      const facts = { uuid: locations.#enter(folder), purpose, description, takesNew: true };
      locations.#keep({ folder }, await locations.#backendOf({ folder }), facts);
    }
    return locations;
  }

  /** It looks anew each time, for another process may have adopted a store. */
  async list(): Promise<RecoveryLocation[]> {
    for (const { json } of this.#db.all<{ json: string }>("SELECT json FROM locations ORDER BY position")) {
      const { uuid, adopted }: Entry = JSON.parse(json);
      if (!adopted || this.#opened.has(uuid)) continue;
      const { place, purpose } = adopted;
      this.#keep(place, await this.#backendOf(place), { uuid, purpose, description: ADOPTED[purpose] });
    }
    return [...this.#opened.values()];
  }

  /** Gives the UUID, which is the same each time. A relative folder starts at the working folder. */
  async adopt(given: Place, purpose: LocationPurpose, signal?: AbortSignal): Promise<string> {
    const { folder: archive } = this.#archive;
    const place = "folder" in given ? { folder: spellFolder(resolve(given.folder), archive) } : given;
    const backend = await this.#backendOf(place);
    await requireReachable(place, backend, { archive, host: this.#host, signal });
    const where = "folder" in place ? [place.folder] : [place.endpoint, place.bucket, place.prefix];
    return this.#enter(`${purpose} ${JSON.stringify(where)}`, { purpose, place });
  }

  #enter(name: string, adopted?: Entry["adopted"]): string {
    const find = (): string | undefined => {
      const row = this.#db.get<{ json: string }>("SELECT json FROM locations WHERE name = ?", [name]);
      return row && (JSON.parse(row.json) as Entry).uuid;
    };
    if (find() === undefined) {
      const entry: Entry = { uuid: this.#host.runtime.randomId(), adopted };
      this.#db.run("INSERT INTO locations (name, json) VALUES (?, ?) ON CONFLICT DO NOTHING", [
        name,
        JSON.stringify(entry),
      ]);
    }
    return find() as string;
  }

  /** These folders are people's too, so no metadata is kept in them. */
  async #backendOf(place: Place): Promise<StorageBackend> {
    const { folder } = this.#archive;
    if ("folder" in place) return new DiskStorage(resolve(folder, place.folder), { metadata: false });
    return openPlace(place, folder, this.#host);
  }

  #keep(place: Place, backend: StorageBackend, facts: Omit<RecoveryLocation, "backend" | "path">): void {
    const { uuid, prefix = "" } = facts;
    const root = "folder" in place ? resolve(this.#archive.folder, place.folder) : undefined;
    const path = root ? resolve(root, prefix) : backend.url(prefix).replace(/\/$/, "");
    this.#opened.set(uuid, { ...facts, backend, path, folders: root ? diskFolders(root) : undefined });
  }
}
