import { type Algorithm, digestLength } from "../hash/algorithms.js";
import { utf8Length } from "../text.js";

/** The BagIt versions that we write. */
export type WrittenVersion = "0.97" | "1.0";

/** The text of `bagit.txt`. */
export function formatDeclaration(version: WrittenVersion): string {
  return `BagIt-Version: ${version}\nTag-File-Character-Encoding: UTF-8\n`;
}

function escapePath(path: string, version: WrittenVersion): string {
  return path.replace(version === "1.0" ? /[%\r\n]/g : /[\r\n]/g, encodeURIComponent);
}

/** One line of a manifest, with its line end. */
export function formatManifestLine(digest: string, path: string, version: WrittenVersion): string {
  return `${digest}  ${escapePath(path, version)}\n`;
}

/**
 * Counts what a manifest's paths need before any digest is known: its exact size, and the BagIt
 * version in which every validator reads those paths alike.
 */
export class ManifestTally {
  #paths = 0;
  #bytes = 0;
  #percents = 0;
  #needsEscapes = false;

  add(path: string): void {
    this.#paths += 1;
    this.#bytes += utf8Length(escapePath(path, "0.97"));
    if (path.includes("%")) this.#percents += path.split("%").length - 1;
    this.#needsEscapes ||= /[\r\n]|%0[ad]/i.test(path);
  }

  /** The manifest's length in bytes. */
  size(algorithm: Algorithm, version: WrittenVersion): number {
    const escapes = version === "1.0" ? 2 * this.#percents : 0;
    return this.#paths * (digestLength(algorithm) + "  \n".length) + this.#bytes + escapes;
  }

  /**
   * The version to declare for the paths of these tallies. BagIt 1.0 writes `%` as `%25`, which
   * common validators reject, so such a bag declares 0.97, where the literal name is right. When a
   * line break or a literal `%0A` rules that out, the bag is a correct 1.0 that is not `portable`.
   */
  static chooseVersion(...tallies: ManifestTally[]): { version: WrittenVersion; portable: boolean } {
    if (!tallies.some((tally) => tally.#percents > 0)) return { version: "1.0", portable: true };
    if (tallies.some((tally) => tally.#needsEscapes)) return { version: "1.0", portable: false };
    return { version: "0.97", portable: true };
  }
}
