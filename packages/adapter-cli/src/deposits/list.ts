import { formatBytes } from "@bagback/restore-core/wording";
import { type ArchiveFlag, collect, withArchive } from "../archive.js";
import { formatTime, table } from "../format.js";
import type { Terminal } from "../terminal.js";

export function list(
  terminal: Terminal,
  prefix: string | undefined,
  flags: ArchiveFlag & { deleted?: boolean },
): Promise<number> {
  return withArchive(terminal, flags, async (archive) => {
    const { registry } = archive;
    await archive.catchUp({ signal: terminal.signal });
    const all = await collect(registry.listObjects({ prefix, signal: terminal.signal }));
    const objects = all.filter(({ state }) => flags.deleted || state === "active");
    const rows = objects.map(({ identifier, state, fileCount, size, updatedAt }) => [
      String(fileCount),
      formatBytes(size),
      formatTime(updatedAt),
      state === "active" ? identifier : `${identifier} (deleted)`,
    ]);
    const lines =
      rows.length > 0
        ? table(["FILES", "SIZE", "UPDATED", "IDENTIFIER"], rows, { numbers: 2 })
        : ["No objects."];
    return { json: { objects }, lines };
  });
}
