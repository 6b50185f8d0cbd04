import { userInfo } from "node:os";
import { type Archive, type ArchiveRecovery, openRecovery } from "@bagback/restore-core/archive";
import type { FixityReport, PackageEvent } from "@bagback/restore-core/recovery";
import { type ArchiveFlag, withArchive } from "../archive.js";
import { CommandError } from "../failure.js";
import { formatTime } from "../format.js";
import type { Reply, Terminal } from "../terminal.js";

/** Whoever can write to the archive's folder administers it. */
export function operator(): string {
  try {
    return `${userInfo().username} (command line)`;
  } catch {
    return "command line";
  }
}

async function finishInterrupted(terminal: Terminal, recovery: ArchiveRecovery): Promise<void> {
  const { signal } = terminal;
  try {
    const finished = await recovery.resume({ signal });
    for (const { id, status } of finished)
      terminal.note(`note: Request ${id} was approved but unfinished. It is now ${status}.`);
    if (finished.length > 0) await recovery.deliver({ signal });
  } catch (error) {
    signal.throwIfAborted();
    terminal.note(`note: An approved recovery cannot be finished yet. ${(error as Error).message}`);
  }
}

/** Every command first finishes what an earlier one was cut off in, so that none meets half a package. */
export function withRecovery(
  terminal: Terminal,
  where: ArchiveFlag | Archive,
  use: (recovery: ArchiveRecovery) => Promise<Reply>,
): Promise<number> {
  return withArchive(terminal, where, async (archive) => {
    const recovery = await openRecovery(archive);
    try {
      await finishInterrupted(terminal, recovery);
      return await use(recovery);
    } finally {
      recovery.close();
    }
  });
}

export function requestId(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new CommandError("USAGE", `"${text}" is not a request's id. "bagback recovery list" shows them.`);
}

export function verdictOf({ success, message }: Pick<FixityReport, "success" | "message">): string {
  return success ? "good" : `${success === null ? "not checked" : "damaged"}: ${message}`;
}

export function failureLines({ changed, missing, untracked, problems }: FixityReport): string[] {
  const lines = [...[...changed, ...missing, ...untracked].map(({ message }) => message), ...problems];
  return lines.map((line) => `    ${line}`);
}

export function eventLines(newestFirst: readonly PackageEvent[]): string[] {
  return newestFirst
    .toReversed()
    .map(
      ({ at, type, outcome, detail }) =>
        `  ${formatTime(at)}  ${type}${outcome === "success" ? "" : ` (${outcome})`}: ${detail}`,
    );
}
