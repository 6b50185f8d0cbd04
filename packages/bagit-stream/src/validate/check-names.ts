// Checks on the names in a bag, and the matching of names that are spelled in two ways.
import type { Note } from "../findings.js";
import { ALGORITHMS, digestLength } from "../hash/algorithms.js";
import { quoted } from "../text.js";
import { LISTED } from "./digest-table.js";
import { FOLDER, type Inventory, LISTED_ANYWHERE, listedIn, PRESENT, TO_FETCH } from "./inventory.js";
import { LookAlikes } from "./look-alikes.js";

/** Notes names that some system could not hold side by side, and returns an index of the files present. */
export function checkNames(inventory: Inventory, note: Note): LookAlikes {
  const present = new LookAlikes(inventory.paths);
  const folders = new Set<string>();
  for (const [row, path] of inventory.paths.entries()) {
    if (!inventory.is(row, PRESENT | FOLDER)) continue;
    for (let folder = parentOf(path); folder !== "" && !folders.has(folder); folder = parentOf(folder)) {
      folders.add(folder);
      if (inventory.is(inventory.find(folder), PRESENT)) {
        note("ENTRY_DUPLICATE", folder, `${quoted(folder)} is both a file and a folder.`);
      }
    }
    const [alike] = inventory.is(row, PRESENT) ? present.add(row) : [];
    if (alike === undefined) continue;
    const other = inventory.pathOf(alike);
    const difference = other.normalize() === path.normalize() ? "Unicode normal form" : "case";
    note("NAMES_LOOK_ALIKE", path, `${quoted(path)} and ${quoted(other)} differ only in ${difference}.`);
  }
  return present;
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

// Lets the listings of a name that is absent count for a file that is there, unless they contradict its own.
function transfer(inventory: Inventory, from: number, to: number, onlyRepeats = false): boolean {
  const listings = ALGORITHMS.filter((algorithm) => inventory.is(from, listedIn(algorithm))).map(
    (algorithm) => {
      const table = inventory.digests(algorithm);
      return { algorithm, table, digest: table.get(from, LISTED) as string, own: table.get(to, LISTED) };
    },
  );
  if (listings.some(({ digest, own }) => (own === undefined ? onlyRepeats : own !== digest))) return false;
  for (const { algorithm, table, digest, own } of listings) {
    const wellFormed = digest.length === digestLength(algorithm) && /^[\da-f]+$/.test(digest);
    if (own === undefined) table.set(to, LISTED, digest, wellFormed);
    inventory.mark(to, listedIn(algorithm));
  }
  inventory.unmark(from, LISTED_ANYWHERE | TO_FETCH);
  return true;
}

/** Matches each listed name that is absent to a file that differs from it only in spelling. */
export function matchSpellings(inventory: Inventory, present: LookAlikes, note: Note): void {
  for (const [row, path] of inventory.paths.entries()) {
    if (inventory.is(row, PRESENT) || !inventory.is(row, LISTED_ANYWHERE | TO_FETCH)) continue;
    for (const candidate of present.find(path.trimEnd())) {
      const actual = inventory.pathOf(candidate);
      const details = { expected: path, actual };
      if (actual.normalize() === path.normalize()) {
        if (!transfer(inventory, row, candidate)) continue;
        note(
          "PATH_NORMALIZATION",
          actual,
          `${quoted(actual)} is listed in another Unicode normal form.`,
          details,
        );
      } else if (actual === path.trimEnd()) {
        if (!transfer(inventory, row, candidate)) continue;
        note("PATH_TRAILING_SPACE", actual, `${quoted(actual)} is listed as ${quoted(path)}.`, details);
      } else {
        if (!inventory.is(row, LISTED_ANYWHERE) || !transfer(inventory, row, candidate, true)) continue;
        note("PATH_CASE", actual, `${quoted(actual)} is listed a second time, as ${quoted(path)}.`, details);
      }
      break;
    }
  }
}
