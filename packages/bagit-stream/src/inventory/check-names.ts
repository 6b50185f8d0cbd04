import type { Note } from "../findings.js";
import { parentOf } from "../format/paths.js";
import { quoted } from "../text.js";
import { FOLDER, type Inventory, PRESENT } from "./inventory.js";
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
