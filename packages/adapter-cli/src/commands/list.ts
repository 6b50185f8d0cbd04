import { EXIT } from "../exit.js";
import { formatBytes, formatTime } from "../format.js";
import type { Terminal } from "../terminal.js";
import { type ArchiveFlag, collect, withArchive } from "./shared.js";

const row = (files: string, size: string, updated: string, identifier: string): string =>
  `${files.padStart(8)}  ${size.padStart(10)}  ${updated.padEnd(20)}  ${identifier}`;

export function list(
  terminal: Terminal,
  prefix: string | undefined,
  flags: ArchiveFlag & { deleted?: boolean },
): Promise<number> {
  return withArchive(terminal, flags, async ({ registry }) => {
    const all = await collect(registry.listObjects({ prefix, signal: terminal.signal }));
    const objects = all.filter(({ state }) => flags.deleted || state === "active");
    const rows = objects.map(({ identifier, state, fileCount, size, updatedAt }) =>
      row(
        String(fileCount),
        formatBytes(size),
        formatTime(updatedAt),
        state === "active" ? identifier : `${identifier} (deleted)`,
      ),
    );
    const lines =
      rows.length > 0 ? [row("FILES", "SIZE", "UPDATED", "IDENTIFIER"), ...rows] : ["No objects."];
    await terminal.reply({ json: { objects }, lines });
    return EXIT.done;
  });
}
