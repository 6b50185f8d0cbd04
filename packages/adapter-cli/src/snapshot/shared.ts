import { Archive, type ArchiveSnapshots, openSnapshots } from "@bagback/restore-core/archive";
import { type ArchiveFlag, hostOf } from "../commands/shared.js";
import { EXIT } from "../exit.js";
import type { Reply, Terminal } from "../terminal.js";

/** Prints what `use` answers, and gives its exit status. */
export async function withSnapshots(
  terminal: Terminal,
  where: ArchiveFlag | Archive,
  use: (snapshots: ArchiveSnapshots) => Promise<Reply & { status?: number }>,
): Promise<number> {
  const archive = where instanceof Archive ? where : await Archive.open(where.archive, hostOf(terminal));
  try {
    const snapshots = await openSnapshots(archive);
    const { status = EXIT.done, ...reply } = await use(snapshots).finally(() => snapshots.close());
    await terminal.reply(reply);
    return status;
  } finally {
    archive.close();
  }
}

export const warningLines = ({ warnings }: { warnings: string[] }): string[] =>
  warnings.flatMap((text) => `warning: ${text}`.split("\n"));
