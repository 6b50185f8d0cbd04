// DuraCloud's manifest of a space comes from its audit log and not from storage, so it is the one independent
// record of what the space should hold. It lags behind the space, so a difference is first waited out.

import { StorageError } from "../../ports/errors.js";
import type { JobRecord } from "../../ports/snapshot/records.js";
import { listed, quoted } from "../../shared/text.js";
import { callStore } from "../../shared/watchdog.js";
import type { JobAttempt } from "./attempt.js";
import { PROPERTIES_FILE } from "./formats/layout.js";

const NO_MANIFEST = "This DuraCloud keeps no manifests, so the items were not checked against one.";

/** The checksums by which the manifest may know each stored object, by its id. */
export type Checksums = Map<string, string[]>;

/** Throws unless the manifest lists exactly these objects. The error counts as passing, so the step is tried again. */
export async function checkAgainstManifest(attempt: JobAttempt<JobRecord>, found: Checksums): Promise<void> {
  const { duracloud } = await attempt.space();
  await callStore(attempt.io, async (options, watchdog) => {
    const rows = await duracloud?.manifest(options);
    if (!rows) return attempt.warn(NO_MANIFEST);
    const unlisted = new Set(found.keys());
    const problems: string[] = [];
    for await (const [id, checksum] of rows) {
      watchdog.arm();
      unlisted.delete(id);
      // DuraCloud writes and removes its properties file without always telling its audit log.
      if (id === PROPERTIES_FILE || found.get(id)?.includes(checksum)) continue;
      const problem = found.has(id) ? `It should have the MD5 ${checksum}.` : "The space lacks it.";
      problems.push(`${quoted(id)}: ${problem}`);
    }
    unlisted.delete(PROPERTIES_FILE);
    for (const id of unlisted) problems.push(`${quoted(id)}: The manifest lacks it.`);
    if (problems.length === 0) return;
    const summary = `DuraCloud's manifest disagrees with ${attempt.record.space.url}. If it is only behind, restart later`;
    throw new StorageError("UNAVAILABLE", `${summary}:${listed(problems.sort())}`);
  });
}
