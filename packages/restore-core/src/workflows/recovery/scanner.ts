import { isRecoveryError } from "../../ports/recovery/errors.js";
import type { RecoveryLocation } from "../../ports/recovery/locations.js";
import type { AdoptionReport, LocationPath, PackageCopy, PackageForm } from "../../ports/recovery/types.js";
import { forEach } from "../../shared/concurrency.js";
import { byPath } from "../../shared/text.js";
import { gather } from "../../shared/watchdog.js";
import { isAdopted } from "./archivematica/changes.js";
import { type Appearance, appearanceOf } from "./archivematica/encryption.js";
import type { RecoveryContext } from "./context.js";
import { addressIn, isFolderMarker } from "./copies/address.js";
import { parseDescriptionPath } from "./descriptions/format.js";
import { faultOf } from "./descriptions/stored.js";
import { baseName, parseName, quadsOf, UUID } from "./names.js";
import { type PointerInfo, readPointer } from "./pointer.js";

const READ_CONCURRENCY = 16;
const IN_QUADS = /^((?:[0-9a-f]{4}\/){8})([^/]+)(\/.*)?$/s;
const POINTER = new RegExp(`^pointer\\.(${UUID})\\.xml$`);

export type FoundPackage = PackageCopy & { form: PackageForm; size: number; storedAt: number };
export type Pointer = PointerInfo & { at: LocationPath };

/** Finds packages, pointer files and descriptions in quad folders, by listing. */
export class StoreScanner {
  readonly report: AdoptionReport = {
    adopted: [],
    known: [],
    refreshed: [],
    gone: [],
    absent: [],
    skipped: [],
  };
  readonly pointers = new Map<string, Pointer>();
  /** The UUIDs of the packages that have a description. */
  readonly described = new Set<string>();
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
      const description = parseDescriptionPath(key);
      if (description) this.described.add(description.uuid);
      else if (POINTER.test(name) && path === key) pointerPaths.push(path);
      else if (
        !parsed ||
        quads !== `${quadsOf(parsed.uuid)}/` ||
        (inner
          ? parsed.form !== "folder"
          : parsed.form === "folder" && !(await this.#isEncryptedFolder(location, path)))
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
    await forEach(pointerPaths, { width: READ_CONCURRENCY }, (path) => this.#readPointer(location, path));
    return packages;
  }

  /**
   * Marks the encrypted packages of one location. Call it once every pointer file has been read. Where
   * some are encrypted, so is one whose first bytes and pointer file do not say.
   */
  async markEncrypted(location: RecoveryLocation, packages: FoundPackage[]): Promise<void> {
    if (!isAdopted(location)) return;
    const unclear: FoundPackage[] = [];
    await forEach(packages, { width: READ_CONCURRENCY, signal: this.#context.signal }, async (found) => {
      const pointer = found.form === "folder" ? undefined : this.pointers.get(found.uuid);
      const appearance = await this.#appearanceOf(location, found.path, found.form);
      if (pointer?.isEncrypted || appearance === "encrypted") found.isEncrypted = true;
      else if (!pointer && appearance === "unknown") unclear.push(found);
    });
    if (packages.some(({ isEncrypted }) => isEncrypted))
      for (const found of unclear) found.isEncrypted = true;
  }

  async #isEncryptedFolder(location: RecoveryLocation, path: string): Promise<boolean> {
    return isAdopted(location) && (await this.#appearanceOf(location, path, "folder")) === "encrypted";
  }

  /** One file that cannot be read holds up no adoption. Its own check will name the fault. */
  #appearanceOf(
    location: RecoveryLocation,
    path: string,
    form: PackageForm,
  ): Promise<Appearance | undefined> {
    return appearanceOf(this.#context, addressIn(location, path, form)).catch((error) => {
      faultOf(this.#context, error);
      return "unknown";
    });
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
    return [...this.pointers].flatMap(([uuid, { name = "", size = 0, isEncrypted }]) => {
      const parsed = parseName(name);
      if (isAccountedFor(uuid) || parsed?.uuid !== uuid) return [];
      return [
        {
          ...parsed,
          location: location.uuid,
          path: `${quadsOf(uuid)}/${name}`,
          size,
          ...(isEncrypted && { isEncrypted }),
          storedAt: this.#context.runtime.now(),
        },
      ];
    });
  }
}
