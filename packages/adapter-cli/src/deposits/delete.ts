import type { Archive, DeleteResult } from "@bagback/restore-core/archive";
import { counted, placeOf } from "@bagback/restore-core/wording";
import { type ArchiveFlag, withArchive } from "../archive.js";
import { CommandError } from "../failure.js";
import { filesAndBytes, noteLines, strayWarnings } from "../format.js";
import type { Terminal } from "../terminal.js";

interface Flags extends ArchiveFlag {
  yes?: boolean;
  earlierVersions?: boolean;
}

async function questionOf(archive: Archive, identifier: string, { earlierVersions }: Flags): Promise<string> {
  const { object, file } = await archive.find(identifier, { deleted: true });
  if (earlierVersions) return `Delete the earlier versions of ${identifier} for good?`;
  const amount = file ? filesAndBytes(1, file.size) : filesAndBytes(object.fileCount, object.size);
  const hasEarlier = (await archive.versions(identifier)).length > 1;
  return `Delete ${identifier} (${amount})${hasEarlier ? " from every version," : ""} for good?`;
}

function* describe(result: DeleteResult, flags: Flags): Generator<string> {
  const {
    identifier,
    files,
    size,
    untouched,
    deliveries = [],
    earlierVersions = { files: 0, size: 0 },
  } = result;
  const earlier = filesAndBytes(earlierVersions.files, earlierVersions.size);
  if (flags.earlierVersions && earlierVersions.files === 0)
    return yield `Nothing was deleted: the earlier versions of ${identifier} take no room of their own.`;
  const deleted = result.strays.markedOnly ? "Marked as deleted" : "Deleted";
  if (flags.earlierVersions) yield `${deleted} the earlier versions of ${identifier}: ${earlier}.`;
  else
    yield `${deleted} ${identifier}: ${filesAndBytes(files, size)}${earlierVersions.files > 0 ? `, and from earlier versions ${earlier}` : ""}.`;
  yield "Names, digests and events stay on record, in the database and in the stores' inventories.";
  if (untouched > 0)
    yield `Left ${counted(untouched, "copy", "copies")} in storage that this archive does not write to.`;
  if (deliveries.length > 0) yield "These restored copies were left where they are:";
  for (const url of deliveries) yield `  ${placeOf(url)}`;
}

export function remove(terminal: Terminal, identifier: string, flags: Flags): Promise<number> {
  return withArchive(terminal, flags, async (archive) => {
    if (
      terminal.interactive &&
      !flags.yes &&
      !(await terminal.confirm(await questionOf(archive, identifier, flags)))
    ) {
      throw new CommandError("CANCELLED", "Nothing was deleted.");
    }
    const result = await archive.delete(identifier, {
      earlierVersions: flags.earlierVersions,
      signal: terminal.signal,
    });
    return {
      json: result,
      lines: describe(result, flags),
      warnings: [...noteLines(result.notes), ...strayWarnings(result.strays)],
    };
  });
}
