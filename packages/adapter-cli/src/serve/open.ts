import { Archive, ArchiveError } from "@bagback/restore-core/archive";
import { type ArchiveFlag, hostOf } from "../commands/shared.js";
import type { Terminal } from "../terminal.js";

const hasCode = (error: unknown, code: string): boolean =>
  error instanceof ArchiveError && error.code === code;

/** A first account or a first start may come before any deposit. */
export async function openOrMake(
  terminal: Terminal,
  flags: ArchiveFlag,
  log = hostOf(terminal).log,
): Promise<Archive> {
  const host = { ...hostOf(terminal), log };
  try {
    return await Archive.open(flags.archive, host);
  } catch (error) {
    if (!hasCode(error, "NO_ARCHIVE")) throw error;
  }
  try {
    const archive = await Archive.init(flags.archive, host);
    terminal.note(`Made an empty archive in ${archive.folder}`);
    return archive;
  } catch (error) {
    if (!hasCode(error, "ARCHIVE_EXISTS")) throw error;
    return Archive.open(flags.archive, host);
  }
}
