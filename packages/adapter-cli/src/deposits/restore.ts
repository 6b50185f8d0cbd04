import {
  AwaitingThawError,
  RestoreError,
  type RestorePreview,
  type VerifyReport,
} from "@bagback/restore-core";
import type { Archive } from "@bagback/restore-core/archive";
import { counted, formatBytes, placeOf } from "@bagback/restore-core/wording";
import { type ArchiveFlag, withArchive } from "../archive.js";
import { EXIT } from "../exit.js";
import { CommandError } from "../failure.js";
import { faultLines, filesAndBytes, formatTime, shellWord } from "../format.js";
import type { Reply, Terminal } from "../terminal.js";

interface Flags extends ArchiveFlag {
  out?: string;
  asOf?: number | Date;
  wait?: boolean;
  dryRun?: boolean;
  verifyOnly?: boolean;
  allCopies?: boolean;
}

/** Adds what to do next to an error that leaves the restore unfinished. */
function advised(error: unknown, identifier: string, { archive }: Flags): unknown {
  if (error instanceof AwaitingThawError) {
    error.message += ` Run the same command after ${formatTime(error.retryAt)}, or add --wait.`;
  } else if (error instanceof RestoreError && error.code === "SUSPENDED") {
    const discard = `bagback clean ${shellWord(identifier)} --archive ${shellWord(archive)}`;
    error.message += `\nTo resume, run the same command again.\nTo discard it: ${discard}`;
  }
  return error;
}

/** Spells the `file:` URLs in a sentence as paths. */
const withPaths = (line: string): string =>
  line.replace(/file:\/\/\S+?(?=\.?(\s|$))/g, (url) => placeOf(url));

async function deliver(
  terminal: Terminal,
  archive: Archive,
  identifier: string,
  flags: Flags,
): Promise<Reply> {
  const result = await archive
    .restore(identifier, {
      out: flags.out,
      asOf: flags.asOf,
      wait: flags.wait,
      suspend: terminal.signal,
      onProgress: terminal.onProgress,
      onWait: ({ pending, retryAt }) =>
        terminal.note(
          `Waiting for ${counted(pending, "file")} to thaw. Next look at ${formatTime(retryAt)}.`,
        ),
    })
    .catch((error) => Promise.reject(advised(error, identifier, flags)));
  const { kind, url, files, size, resumed } = result;
  const amount = kind === "bag" ? filesAndBytes(files, size) : formatBytes(size);
  return {
    json: { ...result, path: url.startsWith("file:") ? placeOf(url) : undefined },
    lines: [
      `${resumed ? "Resumed and restored" : "Restored"} ${identifier} (${amount}, verified) to ${placeOf(url)}`,
    ],
    warnings: [
      ...faultLines({ warnings: result.warnings }).map(withPaths),
      ...faultLines({ badCopies: result.badCopies }),
    ],
  };
}

function* describePreview({ key, size, exact, files, toThaw, damaged }: RestorePreview): Generator<string> {
  for (const { status, size, path, copy } of files) {
    yield `${status.padEnd(11)} ${formatBytes(size).padStart(10)}  ${path}${copy ? `  <- ${placeOf(copy.url)}` : ""}`;
  }
  const bytes = `${exact ? "exactly" : "about"} ${counted(size, "byte")} (${formatBytes(size)})`;
  if (damaged.length > 0)
    yield `A restore would fail: ${counted(damaged.length, "file is", "files are")} missing or damaged.`;
  else yield `Would deliver ${key}: ${counted(files.length, "stored file")}, ${bytes}.`;
  yield toThaw.files > 0
    ? `Must thaw first: ${filesAndBytes(toThaw.files, toThaw.bytes)}.`
    : "Nothing must thaw.";
}

async function preview(
  terminal: Terminal,
  archive: Archive,
  identifier: string,
  { asOf }: Flags,
): Promise<Reply> {
  const { signal, onProgress } = terminal;
  const result = await archive.preview(identifier, { asOf, signal, onProgress });
  return {
    json: result,
    lines: describePreview(result),
    warnings: faultLines(result),
    status: result.damaged.length > 0 ? EXIT.failed : EXIT.done,
  };
}

const NEEDS_REPAIR = ["INVENTORY_LOST", "INVENTORY_DAMAGED", "COPIES_LACKING"];

function verdictOf({
  identifier,
  restorable,
  damaged,
  badCopies,
  warnings,
}: VerifyReport): [status: number, verdict: string] {
  const bad = counted(badCopies.length, "copy needs", "copies need");
  if (damaged.length > 0) {
    return [
      EXIT.failed,
      `${identifier} cannot be restored: ${counted(damaged.length, "file is", "files are")} missing or damaged.`,
    ];
  }
  const verdict = restorable
    ? `${identifier} can be restored`
    : `${identifier} cannot be proven until its cold files thaw`;
  if (badCopies.length > 0) return [EXIT.failed, `${verdict}, ${restorable ? "but" : "and"} ${bad} repair.`];
  if (warnings.some(({ code }) => NEEDS_REPAIR.includes(code)))
    return [EXIT.failed, `${verdict}, ${restorable ? "but" : "and"} a store needs repair.`];
  return [restorable ? EXIT.done : EXIT.waiting, `${verdict}.`];
}

async function verify(
  terminal: Terminal,
  archive: Archive,
  identifier: string,
  { allCopies, asOf }: Flags,
): Promise<Reply> {
  const { signal, onProgress } = terminal;
  const report = await archive.verify(identifier, { allCopies, asOf, signal, onProgress });
  const [status, verdict] = verdictOf(report);
  const { files, bytes, goodCopies, coldCopies } = report;
  const cold =
    coldCopies.length > 0
      ? [`Left ${counted(coldCopies.length, "cold copy", "cold copies")} unread: a drill asks for no thaw.`]
      : [];
  return {
    json: report,
    lines: [
      `Proved ${filesAndBytes(files, bytes)}, from ${counted(goodCopies, "good copy", "good copies")}.`,
      ...cold,
      verdict,
    ],
    warnings: faultLines(report),
    status,
  };
}

export async function restore(terminal: Terminal, identifier: string, flags: Flags): Promise<number> {
  if (flags.allCopies && !flags.verifyOnly)
    throw new CommandError("USAGE", "--all-copies goes with --verify-only.");
  const mode = flags.verifyOnly ? verify : flags.dryRun ? preview : deliver;
  return withArchive(terminal, flags, (archive) => mode(terminal, archive, identifier, flags));
}
