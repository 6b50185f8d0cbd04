import { resolve } from "node:path";
import { Archive } from "@bagback/restore-core/archive";
import { type ArchiveFlag, hostOf } from "../commands/shared.js";
import type { Terminal } from "../terminal.js";

/** A first account or a first start may come before any deposit. */
export function openOrInit(
  terminal: Terminal,
  flags: ArchiveFlag,
  log = hostOf(terminal).log,
): Promise<Archive> {
  const onInit = (): void => terminal.note(`Made an empty archive in ${resolve(flags.archive)}`);
  return Archive.openOrInit(flags.archive, { ...hostOf(terminal), log, onInit });
}
