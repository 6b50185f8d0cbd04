// The Storage Service keeps a digest and a size for each package in its own database, which no route of
// its API changes. After a recovery from other bytes, its fixity check fails until someone edits them.

import type { FileTree, MeasuredFile } from "../../../ports/recovery/store.js";
import type { Package } from "../../../ports/recovery/types.js";

/** Of a folder, it digests the first of these that is there. A single file has the empty path. */
const DIGESTED = ["", "tagmanifest-sha512.txt", "tagmanifest-sha256.txt", "tagmanifest-md5.txt"];

function digestIn(files: readonly MeasuredFile[]): string | undefined {
  return DIGESTED.map((name) => files.find(({ path }) => path === name)).find(Boolean)?.sha256;
}

/**
 * What to change in the Storage Service once `stored` has replaced the package, unless the records show
 * that nothing has changed. `earlier` are the files that a folder had.
 */
export function storageServiceAdvice(
  pkg: Package,
  earlier: readonly MeasuredFile[],
  stored: Pick<Package, "size" | "checksum"> & { listing: FileTree },
): string | undefined {
  const digest = digestIn(stored.listing.files);
  const [was, is] =
    pkg.form === "folder" ? [digestIn(earlier), digest] : [pkg.checksum?.value, stored.checksum?.value];
  if (digest === undefined || was === is) return undefined;
  const cause = was ? "The copy was packed anew, so" : "If the copy was packed anew,";
  const replicas = pkg.replicas.map(({ uuid }) => uuid).join(", ");
  return [
    `${cause} the Storage Service's own fixity check fails until its database is updated.`,
    `In its table locations_package, give the package ${pkg.uuid} the checksum ${digest}, the checksum_algorithm sha256 and the size ${stored.size}.`,
    ...(replicas ? [`Do the same for each of these replicas that was repaired: ${replicas}.`] : []),
  ].join(" ");
}
