import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { printable } from "@bagback/bagit-stream";
import type { ObjectRecord } from "../../ports/registry.js";
import type { StorageBackend } from "../../ports/storage.js";
import { invalidArgument } from "../../shared/archive-errors.js";
import type { ArchiveContext } from "../../shared/host.js";
import { splitIdentifier } from "../../shared/identifiers.js";
import { restorePlace } from "../../shared/settings/archive.js";
import { DiskStorage } from "../fs/index.js";
import { liesIn } from "./clashes.js";
import { exists, isFolder, realPath, restoreRoot } from "./layout.js";
import { missingFolder, openPlace } from "./open.js";
import { readOnlyError } from "./read-only.js";

/** `photos.tar` for the object `example.edu/photos`, and for a file its identifier. */
export function deliveryKeyOf(identifier: string): string {
  const { institution, object } = splitIdentifier(identifier);
  return identifier === object ? `${object.slice(institution.length + 1)}.tar` : identifier;
}

/** The places that an archive delivers to. */
export class Destinations {
  readonly #context: ArchiveContext;
  readonly #buckets = new Map<string, Promise<StorageBackend>>();

  constructor(context: ArchiveContext) {
    this.#context = context;
  }

  /** An institution's restoration bucket. A folder is made if need be, unless its disk is missing. */
  async bucket(institution: string): Promise<StorageBackend> {
    const { settings, home: archive } = this.#context;
    const place = restorePlace(settings, institution);
    if ("folder" in place && "folder" in settings.restore) {
      const root = resolve(archive, restoreRoot(settings.restore.folder));
      if (!isFolder(root)) throw missingFolder(root);
      if (this.#context.readOnly && liesIn(place, { folder: "." }, archive))
        throw readOnlyError(archive, "Name a folder to restore to, with --out.");
      await mkdir(resolve(archive, place.folder), { recursive: true });
    }
    return this.#open(institution);
  }

  /** A folder of the user's, which is made if need be and gets nothing but the delivered file. */
  async folder(out: string, key: string): Promise<StorageBackend> {
    const { settings, home: archive } = this.#context;
    if (out === "" || /^[a-z][a-z0-9]+:\/\//i.test(out)) {
      throw invalidArgument(
        "The destination must be a folder. To deliver to S3, use the archive's restoration bucket.",
      );
    }
    if (exists(out) && !isFolder(out)) throw invalidArgument(`${printable(out)} is not a folder.`);
    const target = { folder: resolve(join(out, key)) };
    const store = settings.storage.find((each) => liesIn(target, each, archive));
    if (store) throw invalidArgument(`${printable(out)} is inside the preservation store ${store.name}.`);
    await mkdir(out, { recursive: true });
    // However the folder is spelled, a suspended restore must be recognised.
    return new DiskStorage(realPath(out), { metadata: false });
  }

  /** The backend whose `url("")` a job recorded. It may be the bucket of any institution that has one of `objects`. */
  async find(url: string, objects: AsyncIterable<ObjectRecord>): Promise<StorageBackend | undefined> {
    const institutions = new Set<string>();
    for await (const { identifier } of objects) {
      institutions.add(splitIdentifier(identifier).institution);
    }
    for (const institution of institutions) {
      const bucket = await this.#open(institution);
      if (bucket.url("") === url) return bucket;
    }
    return url.startsWith("file:") ? new DiskStorage(fileURLToPath(url), { metadata: false }) : undefined;
  }

  #open(institution: string): Promise<StorageBackend> {
    const { settings, home } = this.#context;
    const bucket =
      this.#buckets.get(institution) ?? openPlace(restorePlace(settings, institution), home, this.#context);
    this.#buckets.set(institution, bucket);
    return bucket;
  }
}
