import { loadProfile } from "@bagback/bagit-stream/node";
import { Archive, type DepositResult } from "@bagback/restore-core/archive";
import { counted, formatBytes } from "@bagback/restore-core/wording";
import { type ArchiveFlag, hostOf, initNoteOf } from "../archive.js";
import { CommandError } from "../failure.js";
import { filesAndBytes, findingLines, noteLines, strayWarnings } from "../format.js";
import type { Terminal } from "../terminal.js";

const MOST_NAMED = 10;

interface Flags extends ArchiveFlag {
  institution: string;
  name?: string;
  profile?: string;
  rewrite?: boolean;
  replace?: boolean;
  dryRun?: boolean;
}

function* named(heading: string, paths: readonly string[] = []): Generator<string> {
  if (paths.length === 0) return;
  yield heading;
  for (const path of paths.slice(0, MOST_NAMED)) yield `  ${path}`;
  if (paths.length > MOST_NAMED) yield `  and ${paths.length - MOST_NAMED} more, which --json lists`;
}

function* describe(result: DepositResult, { dryRun }: Flags): Generator<string> {
  const { identifier, version = 1, files, size, added, changed, rewritten, unchanged } = result;
  const { kept, replaced = [], dropped = [], earlierVersions = { files: 0, size: 0 } } = result;
  const did = (past: string, verb: string): string => (dryRun ? `Would ${verb}` : past);
  const counts = Object.entries({ new: added, changed, "stored again": rewritten, unchanged })
    .filter(([, count]) => count > 0)
    .map(([kind, count]) => counted(count, kind, kind));
  yield `${did("Deposited", "deposit")} ${identifier}: ${filesAndBytes(files, size)}${counts.length > 0 ? ` (${counts.join(", ")})` : ""}.`;
  yield* named(`${did("Replaced", "replace")} ${counted(replaced.length, "file")}:`, replaced);
  yield* named(`${did("Left", "leave")} out ${counted(dropped.length, "earlier file")}:`, dropped);
  yield* named(
    `${did("Kept", "keep")} ${counted(kept.length, "earlier file")} that this bag lacks. --replace leaves such files out.`,
    kept,
  );
  if (version === 1) return;
  const room =
    earlierVersions.files > 0
      ? ` Earlier versions take ${formatBytes(earlierVersions.size)} more in each store, and "restore --as-of" delivers them.`
      : "";
  yield `This ${dryRun ? "would be" : "is"} version ${version}.${room}`;
  if (result.deletesReplaced)
    yield `The bytes that it replaces${dropped.length > 0 ? " or leaves out" : ""} ${dryRun ? "would be" : "are"} deleted, as "versions": "latest" orders.`;
  if (unchanged > 0)
    yield 'The stored copies of unchanged files were checked by size alone. "restore --verify-only" reads them.';
}

export async function deposit(terminal: Terminal, bag: string, flags: Flags): Promise<number> {
  const { signal, onProgress, io } = terminal;
  const { institution, name, rewrite, replace, dryRun } = flags;
  if (bag === "-" && io.stdin.isTTY) throw new CommandError("USAGE", '"-" needs a bag piped in.');
  const profile =
    flags.profile === undefined
      ? undefined
      : await loadProfile(flags.profile).catch((error) =>
          Promise.reject(new CommandError("INVALID_PROFILE", error.message)),
        );
  const host = { ...hostOf(terminal), onInit: initNoteOf(terminal, flags) };
  const options = { ...host, institution, name, profile, rewrite, replace, dryRun, signal, onProgress };
  const result = await Archive.deposit(flags.archive, bag === "-" ? io.stdin : bag, options).catch(
    (error) => {
      throw signal.aborted && error === signal.reason
        ? new CommandError("CANCELLED", "Interrupted. Nothing was deposited.")
        : error;
    },
  );
  const warnings = [
    ...findingLines(result.warnings),
    ...noteLines(result.notes),
    ...strayWarnings(result.strays),
  ];
  return terminal.reply({ json: result, lines: describe(result, flags), warnings });
}
