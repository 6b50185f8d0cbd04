import type { FileRecord, PremisEvent } from "@bagback/restore-core";
import type { Archive } from "@bagback/restore-core/archive";
import type { ObjectSummary } from "@bagback/restore-core/sqlite";
import { counted, formatBytes, placeOf } from "@bagback/restore-core/wording";
import { type ArchiveFlag, collect, withArchive } from "../archive.js";
import { fieldLines, filesAndBytes, formatTime } from "../format.js";
import type { Reply, Terminal } from "../terminal.js";

const eventLines = (events: readonly PremisEvent[] = []): string[] => [
  "Events",
  ...events.map(({ date_time, event_type, detail, outcome_detail }) => {
    const outcome = outcome_detail ? ` (${outcome_detail})` : "";
    return `  ${formatTime(date_time)}  ${event_type}: ${detail}${outcome}`;
  }),
];

async function describeObject(
  archive: Archive,
  object: ObjectSummary,
  { json, signal }: Terminal,
): Promise<Reply> {
  const { registry } = archive;
  const versions = await archive.versions(object.identifier);
  const events = await collect(registry.listEvents(object, { signal }));
  const files = registry.listFiles(object, { events: json, signal });
  async function* lines(): AsyncGenerator<string> {
    yield object.identifier;
    yield* fieldLines({
      State: object.state,
      Holds: filesAndBytes(object.fileCount, object.size),
      Title: object.title,
      Description: object.description,
      Access: object.access,
      Source: object.sourceOrganization,
      Group: object.bagGroupIdentifier,
      "Sender's id": object.internalSenderIdentifier,
      Profile: object.profileIdentifier,
      Updated: formatTime(object.updatedAt),
    });
    yield "Versions";
    for (const { number, createdAt, kind, actor, files, size } of versions) {
      yield `  ${number}  ${formatTime(createdAt)}  ${kind}${actor ? ` by ${actor}` : ""} (${filesAndBytes(files, size)})`;
    }
    yield "Files";
    for await (const { state, size, path } of files) {
      yield `  ${state === "active" ? "A" : "D"} ${formatBytes(size).padStart(10)}  ${path}`;
    }
    yield* eventLines(events);
  }
  return {
    json: { kind: "bag", ...object, versions, files: json && (await collect(files)), events },
    lines: lines(),
  };
}

async function describeFile({ registry, stores }: Archive, file: FileRecord): Promise<Reply> {
  const copies = file.copies.map((copy) => ({ ...copy, url: stores[copy.store]?.url(copy.key) }));
  const lines = [
    file.identifier,
    ...fieldLines({
      State: file.state,
      Size: counted(file.size, "byte"),
      Modified: file.modifiedAt === undefined ? undefined : formatTime(file.modifiedAt),
      ...file.digests,
    }),
    ...(copies.length > 0 ? ["Copies"] : []),
    ...copies.map(
      ({ store, key, url }) => `  ${url ? placeOf(url) : `${store}/${key} (not in the settings)`}`,
    ),
    ...eventLines(file.events),
  ];
  return {
    json: { kind: "file", ...file, copies, checksums: await registry.getChecksums(file.identifier) },
    lines,
  };
}

export function show(terminal: Terminal, identifier: string, flags: ArchiveFlag): Promise<number> {
  return withArchive(terminal, flags, async (archive) => {
    const { object, file } = await archive.find(identifier, { deleted: true });
    return file ? describeFile(archive, file) : describeObject(archive, object, terminal);
  });
}
