import { loadProfile } from "@bagback/bagit-stream/node";
import { Archive, type DepositResult } from "@bagback/restore-core/archive";
import { counted } from "@bagback/restore-core/wording";
import { type ArchiveFlag, hostOf, initNoteOf } from "../archive.js";
import { CommandError } from "../failure.js";
import { filesAndBytes, findingLines, strayWarnings } from "../format.js";
import type { Terminal } from "../terminal.js";

const MOST_NAMED = 10;

interface Flags extends ArchiveFlag {
  institution: string;
  name?: string;
  profile?: string;
  rewrite?: boolean;
}

function* describe({ identifier, files, size, added, changed, rewritten, unchanged, kept }: DepositResult) {
  const counts = Object.entries({ new: added, changed, "stored again": rewritten, unchanged })
    .filter(([, count]) => count > 0)
    .map(([kind, count]) => counted(count, kind, kind));
  yield `Deposited ${identifier}: ${filesAndBytes(files, size)}${counts.length > 0 ? ` (${counts.join(", ")})` : ""}.`;
  if (kept.length === 0) return;
  yield `Kept ${counted(kept.length, "earlier file")} that this bag lacks. "bagback delete" removes a file.`;
  for (const path of kept.slice(0, MOST_NAMED)) yield `  ${path}`;
  if (kept.length > MOST_NAMED) yield `  and ${kept.length - MOST_NAMED} more, which --json lists`;
}

export async function deposit(terminal: Terminal, bag: string, flags: Flags): Promise<number> {
  const { signal, onProgress, io } = terminal;
  const { institution, name, rewrite } = flags;
  if (bag === "-" && io.stdin.isTTY) throw new CommandError("USAGE", '"-" needs a bag piped in.');
  const profile =
    flags.profile === undefined
      ? undefined
      : await loadProfile(flags.profile).catch((error) =>
          Promise.reject(new CommandError("INVALID_PROFILE", error.message)),
        );
  const host = { ...hostOf(terminal), onInit: initNoteOf(terminal, flags) };
  const options = { ...host, institution, name, profile, rewrite, signal, onProgress };
  const result = await Archive.deposit(flags.archive, bag === "-" ? io.stdin : bag, options).catch(
    (error) => {
      throw signal.aborted ? new CommandError("CANCELLED", "Interrupted. Nothing was deposited.") : error;
    },
  );
  const warnings = [...findingLines(result.warnings), ...strayWarnings(result.strays)];
  return terminal.reply({ json: result, lines: describe(result), warnings });
}
