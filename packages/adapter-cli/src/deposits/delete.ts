import { counted } from "@bagback/restore-core/wording";
import { type ArchiveFlag, withArchive } from "../archive.js";
import { CommandError } from "../failure.js";
import { filesAndBytes, strayWarnings } from "../format.js";
import type { Terminal } from "../terminal.js";

export function remove(
  terminal: Terminal,
  identifier: string,
  flags: ArchiveFlag & { yes?: boolean },
): Promise<number> {
  return withArchive(terminal, flags, async (archive) => {
    if (terminal.interactive && !flags.yes) {
      const { object, file } = await archive.find(identifier);
      const amount = file ? filesAndBytes(1, file.size) : filesAndBytes(object.fileCount, object.size);
      const agreed = await terminal.confirm(`Delete ${identifier} (${amount}) for good?`);
      if (!agreed) throw new CommandError("CANCELLED", "Nothing was deleted.");
    }
    const result = await archive.delete(identifier, { signal: terminal.signal });
    const { files, size, untouched, strays } = result;
    const lines = [
      `Deleted ${identifier}: ${filesAndBytes(files, size)}.`,
      ...(untouched > 0
        ? [`Left ${counted(untouched, "copy", "copies")} in storage that this archive does not write to.`]
        : []),
    ];
    return { json: result, lines, warnings: strayWarnings(strays) };
  });
}
