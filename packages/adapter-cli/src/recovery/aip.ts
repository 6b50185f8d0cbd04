import { existsSync } from "node:fs";
import type { ArchiveRecovery } from "@bagback/restore-core/archive";
import type { Package, PackageType } from "@bagback/restore-core/recovery";
import { type ArchiveFlag, placeFrom, type S3Flags } from "../commands/shared.js";
import { EXIT } from "../exit.js";
import { counted, fieldLines, formatBytes, formatTime } from "../format.js";
import type { Terminal } from "../terminal.js";
import {
  ensureArchive,
  eventLines,
  failureLines,
  operator,
  table,
  verdictOf,
  withRecovery,
} from "./shared.js";

const PURPOSES = { AS: "storage", RP: "replicas", AR: "recovery", SS: "pointers" };

async function describe(recovery: ArchiveRecovery, held: Package) {
  const locations = await recovery.listLocations();
  const fullPathOf = ({ location, path }: { location: string; path: string }): string =>
    `${locations.find(({ uuid }) => uuid === location)?.path ?? location}/${path}`;
  const fields = fieldLines({
    UUID: held.uuid,
    Type: `${held.type}, ${held.form}, ${formatBytes(held.size)}`,
    Status: held.status,
    Stored: fullPathOf(held),
    Replicas: held.replicas.map(fullPathOf).join(", "),
    Pointer: held.pointer && fullPathOf(held.pointer),
    Checksum: held.checksum && `${held.checksum.algorithm} ${held.checksum.value}`,
  });
  return { json: { ...held, fullPath: fullPathOf(held) }, fields };
}

export async function add(
  terminal: Terminal,
  path: string,
  flags: ArchiveFlag & { pipeline: string; type?: "AIP" | "AIC" },
): Promise<number> {
  if (existsSync(path)) await ensureArchive(terminal, flags);
  return withRecovery(terminal, flags, async (recovery) => {
    const { pipeline, type } = flags;
    const held = await recovery.addPackage(path, {
      pipeline,
      type,
      agent: operator(),
      signal: terminal.signal,
    });
    const { json, fields } = await describe(recovery, held);
    const doubts = (await recovery.listEvents({ package: held.uuid })).filter(
      ({ outcome }) => outcome === "warning",
    );
    const warnings = doubts.map(({ detail }) => detail);
    await terminal.reply({
      json: { ...json, warnings },
      lines: [`Added ${held.name}.`, ...fields],
      warnings: warnings.map((text) => `warning: ${text}`),
    });
    return EXIT.done;
  });
}

export async function adopt(
  terminal: Terminal,
  store: string,
  flags: ArchiveFlag &
    S3Flags & {
      pipeline: string;
      pointers?: string;
      replica?: string[];
      type?: PackageType;
      absent?: boolean;
    },
): Promise<number> {
  const placeOf = (location: string) => placeFrom(terminal, location, flags);
  const { pipeline, type, absent } = flags;
  const place = placeOf(store);
  const pointers = flags.pointers ? placeOf(flags.pointers) : undefined;
  const replicas = flags.replica?.map(placeOf);
  await ensureArchive(terminal, flags);
  return withRecovery(terminal, flags, async (recovery) => {
    const report = await recovery.adoptStore(place, {
      pipeline,
      type,
      absent,
      pointers,
      replicas,
      agent: operator(),
      signal: terminal.signal,
    });
    const fate = absent
      ? "It is on record as missing."
      : "If it belongs here, add --absent to record it as missing.";
    await terminal.reply({
      json: report,
      lines: [
        `Adopted ${counted(report.adopted.length, "package")}; ${report.known.length} already on record.`,
      ],
      warnings: [
        ...report.skipped.map(({ path, message }) => `skipped ${path}: ${message}`),
        ...report.absent.map(
          (uuid) => `warning: ${uuid} has a pointer file, but is not in this store. ${fate}`,
        ),
      ],
    });
    return EXIT.done;
  });
}

export function check(terminal: Terminal, uuid: string, flags: ArchiveFlag): Promise<number> {
  return withRecovery(terminal, flags, async (recovery) => {
    const { signal } = terminal;
    const report = await recovery.checkFixity(uuid, { agent: operator(), signal });
    const held = await recovery.getPackage(uuid);
    await recovery.deliver({ signal });
    await terminal.reply({
      json: { uuid: held.uuid, ...report },
      lines: [`${held.name} is ${verdictOf(report)}`, ...failureLines(report)],
    });
    return report.success ? EXIT.done : EXIT.failed;
  });
}

export function list(terminal: Terminal, search: string | undefined, flags: ArchiveFlag): Promise<number> {
  return withRecovery(terminal, flags, async (recovery) => {
    const { packages } = await recovery.listPackages({ search });
    const rows = packages.map(({ type, status, size, lastCheck, name }) => [
      ...[type, status, formatBytes(size)],
      lastCheck ? `${lastCheck.success ? "good" : "damaged"} ${formatTime(lastCheck.at)}` : "never",
      name,
    ]);
    const lines =
      rows.length > 0 ? table(["TYPE", "STATUS", "SIZE", "LAST CHECK", "NAME"], rows) : ["No packages."];
    await terminal.reply({ json: { packages }, lines });
    return EXIT.done;
  });
}

export function show(terminal: Terminal, uuid: string, flags: ArchiveFlag): Promise<number> {
  return withRecovery(terminal, flags, async (recovery) => {
    const held = await recovery.getPackage(uuid);
    const events = await recovery.listEvents({ package: held.uuid });
    const { json, fields } = await describe(recovery, held);
    await terminal.reply({
      json: { ...json, events },
      lines: [held.name, ...fields, "History", ...eventLines(events)],
    });
    return EXIT.done;
  });
}

export function locations(terminal: Terminal, flags: ArchiveFlag): Promise<number> {
  return withRecovery(terminal, flags, async (recovery) => {
    const all = await recovery.listLocations();
    const pathOf = (wanted: string) => all.find(({ purpose }) => purpose === wanted)?.path;
    await terminal.reply({
      json: { recovery: pathOf("AR"), storage: pathOf("AS"), locations: all },
      lines: table(
        ["PURPOSE", "UUID", "PATH"],
        all.map(({ purpose, uuid, path }) => [PURPOSES[purpose], uuid, path]),
      ),
    });
    return EXIT.done;
  });
}
