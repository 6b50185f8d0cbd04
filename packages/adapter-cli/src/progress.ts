import type { Progress as RestoreProgress } from "@bagback/restore-core";
import type { ArchiveProgress } from "@bagback/restore-core/archive";
import type { SnapshotProgress } from "@bagback/restore-core/snapshot";
import { counted, formatBytes } from "@bagback/restore-core/wording";

export type Progress = RestoreProgress | ArchiveProgress | SnapshotProgress;

const BAR_CELLS = 24;

export function describeProgress({ phase, bytesDone, bytesTotal, filesDone, filesTotal }: Progress): string {
  const label = phase.charAt(0).toUpperCase() + phase.slice(1);
  const files = filesTotal > 0 ? `${filesDone}/${counted(filesTotal, "file")}` : counted(filesDone, "file");
  const share = Math.min(bytesTotal > 0 ? bytesDone / bytesTotal : filesDone / filesTotal, 1);
  if (bytesTotal === 0 && filesTotal === 0) return `${label}  ${formatBytes(bytesDone)}, ${files}`;
  const bar = "#".repeat(Math.round(BAR_CELLS * share)).padEnd(BAR_CELLS, "-");
  const bytes = bytesTotal > 0 ? `${formatBytes(bytesDone)} of ${formatBytes(bytesTotal)}, ` : "";
  return `${label} [${bar}] ${Math.floor(100 * share)}%  ${bytes}${files}`;
}
