import { openArchiveFor, type SnapshotImportReport } from "@bagback/restore-core/archive";
import { isPreserved } from "@bagback/restore-core/snapshot";
import { counted, formatBytes } from "@bagback/restore-core/wording";
import { type ArchiveFlag, hostOf, initNoteOf, placeFrom, type S3Flags } from "../archive.js";
import { EXIT } from "../exit.js";
import { CommandError } from "../failure.js";
import type { Terminal } from "../terminal.js";
import { warningLines, withSnapshots } from "./shared.js";

function* describe({ snapshots, failures }: SnapshotImportReport): Generator<string> {
  for (const { snapshot, wasKnown, contentChecked } of snapshots) {
    const { snapshotId, items, bytes, statusText } = snapshot;
    const imported = isPreserved(snapshot) ? "Imported and preserved" : "Imported the metadata of";
    yield `${wasKnown ? "Already had" : imported} ${snapshotId}: ${counted(items, "item")}, ${formatBytes(bytes)}.`;
    if (wasKnown || !isPreserved(snapshot))
      yield `  ${contentChecked ? "The content matches its manifests." : "No content was read."} ${statusText}`;
  }
  for (const { name, message } of failures) yield* `Could not import ${name}. ${message}`.split("\n");
}

export async function importSnapshots(
  terminal: Terminal,
  location: string,
  flags: ArchiveFlag & S3Flags,
): Promise<number> {
  const source = placeFrom(terminal, location, flags);
  const host = { ...hostOf(terminal), onInit: initNoteOf(terminal, flags) };
  return withSnapshots(terminal, await openArchiveFor(source, flags.archive, host), async (snapshots) => {
    const { signal, onProgress } = terminal;
    const report = await snapshots.importFrom(source, { signal, onProgress }).catch((error) => {
      throw signal.aborted
        ? new CommandError("SUSPENDED", "Interrupted. The same command carries on.")
        : error;
    });
    const warnings = report.snapshots.flatMap(({ snapshot }) =>
      snapshot.warnings.map((warning) => `${snapshot.snapshotId}: ${warning}`),
    );
    const status = report.failures.length > 0 ? EXIT.failed : EXIT.done;
    return { json: report, lines: describe(report), warnings: warningLines({ warnings }), status };
  });
}
