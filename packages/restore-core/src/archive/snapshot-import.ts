import { basename, dirname, resolve } from "node:path";
import { unzipMetadata as unzip } from "../backends/formats/unzip.js";
import { isFolder } from "../backends/places/layout.js";
import { openPlace } from "../backends/places/open.js";
import type { ArchiveSpaces } from "../backends/places/spaces.js";
import type { Host } from "../shared/host.js";
import type { Place } from "../shared/settings/place.js";
import type { ImportSource } from "../workflows/snapshot/import/find.js";

/** The place that holds a zip, and its key there. Undefined if `place` names no zip. */
function splitZip(place: Place): [parent: Place, key: string] | undefined {
  if ("folder" in place) {
    const path = resolve(place.folder);
    return /\.zip$/i.test(path) && !isFolder(path) ? [{ folder: dirname(path) }, basename(path)] : undefined;
  }
  const key = place.prefix?.replace(/\/$/, "") ?? "";
  return /\.zip$/i.test(key) ? [{ ...place, prefix: undefined }, key] : undefined;
}

/** Opens a location to import from. One that overlaps a place which Bagback writes to is refused. */
export async function openImportSource(
  place: Place,
  spaces: ArchiveSpaces,
  host: Host,
): Promise<ImportSource> {
  const [parent, zip] = splitZip(place) ?? [];
  if (parent) return { backend: await openPlace(parent, ".", host), zip, unzip };
  return { backend: (await spaces.open(spaces.name(place, { bare: true }))).backend, unzip };
}
