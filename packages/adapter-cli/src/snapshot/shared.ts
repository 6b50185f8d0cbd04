import { type Archive, type ArchiveSnapshots, openSnapshots } from "@bagback/restore-core/archive";
import { type ArchiveFlag, withArchive } from "../archive.js";
import type { Reply, Terminal } from "../terminal.js";

export function withSnapshots(
  terminal: Terminal,
  where: ArchiveFlag | Archive,
  use: (snapshots: ArchiveSnapshots, archive: Archive) => Promise<Reply>,
): Promise<number> {
  return withArchive(terminal, where, async (archive) => {
    const snapshots = await openSnapshots(archive);
    return use(snapshots, archive).finally(() => snapshots.close());
  });
}

export const warningLines = ({ warnings }: { warnings: string[] }): string[] =>
  warnings.flatMap((text) => `warning: ${text}`.split("\n"));
