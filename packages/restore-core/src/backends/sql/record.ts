import { randomUUID } from "node:crypto";
import { pathProblem, printable } from "@bagback/bagit-stream";
import { RegistryError } from "../../ports/errors.js";
import type { FileRecord, ObjectRecord, PremisEvent } from "../../ports/registry.js";
import { splitIdentifier } from "../../shared/identifiers.js";
import type { Connection } from "./connection.js";
import { LATEST_DIGESTS } from "./rows.js";

/** One change to an object. */
export interface ObjectChange {
  /** Replaces the object's fields. Its identifier is `institution/name`. */
  object: Omit<ObjectRecord, "fileCount" | "revision" | "id">;
  /**
   * Each replaces the file of that path, if there is one, but adds its events to the earlier ones,
   * and new digests to the history. Other files stay as they are.
   */
  files?: Iterable<Omit<FileRecord, "identifier">>;
  /** Added to the object's own events. */
  events?: Iterable<PremisEvent>;
}

const DETAILS = [
  "title",
  "description",
  "access",
  "storageOption",
  "sourceOrganization",
  "bagGroupIdentifier",
  "internalSenderIdentifier",
  "internalSenderDescription",
  "profileIdentifier",
  "tagEncoding",
];

const ADD_EVENT = "INSERT INTO events (object_id, file_id, event) VALUES (?, ?, ?)";

const letterOf = ({ state }: { state: string }): string => (state === "active" ? "A" : "D");

function refuse(name: string, problem: string | undefined): void {
  if (problem) throw new RegistryError("REJECTED", `"${printable(name)}" cannot be recorded: ${problem}.`);
}

function recordFile(
  db: Connection,
  objectId: number,
  file: Omit<FileRecord, "identifier">,
  now: number,
): void {
  refuse(file.path, pathProblem(file.path));
  const fields = [
    letterOf(file),
    file.size,
    file.modifiedAt === undefined ? null : Math.floor(file.modifiedAt),
  ];
  const earlier = db.get<{ id: number; digests: string | null }>(
    `SELECT id, (${LATEST_DIGESTS}) AS digests FROM files WHERE object_id = ? AND path = ?`,
    [objectId, file.path],
  );
  if (earlier) {
    db.run("UPDATE files SET state = ?, size = ?, modified_at = ? WHERE id = ?", [...fields, earlier.id]);
    db.run("DELETE FROM copies WHERE file_id = ?", [earlier.id]);
  }
  const { id } =
    earlier ??
    db.run("INSERT INTO files (state, size, modified_at, object_id, path) VALUES (?, ?, ?, ?, ?)", [
      ...fields,
      objectId,
      file.path,
    ]);

  const digests = JSON.stringify(file.digests, Object.keys(file.digests).sort());
  if (digests !== earlier?.digests) {
    db.run("INSERT INTO checksums (file_id, digests, recorded_at) VALUES (?, ?, ?)", [id, digests, now]);
  }
  for (const [position, { store, key }] of file.copies.entries()) {
    db.run("INSERT INTO copies (file_id, position, store, key) VALUES (?, ?, ?, ?)", [
      id,
      position,
      store,
      key,
    ]);
  }
  for (const event of file.events ?? []) db.run(ADD_EVENT, [objectId, id, JSON.stringify(event)]);
}

export function recordChange(
  db: Connection,
  { object, files = [], events = [] }: ObjectChange,
  now: number,
): void {
  const { identifier } = object;
  const wellFormed = identifier.includes("/") && splitIdentifier(identifier).object === identifier;
  refuse(identifier, wellFormed ? pathProblem(identifier) : 'it is not of the form "institution/name"');
  db.write(() => {
    db.run(
      `INSERT INTO objects (identifier, name, state, details, created_at, updated_at)
       VALUES (:identifier, :name, :state, :details, :now, :now)
       ON CONFLICT (identifier) DO UPDATE SET name = :name, state = :state, details = :details, updated_at = :now`,
      {
        identifier,
        name: object.name,
        state: letterOf(object),
        details: JSON.stringify(object, DETAILS),
        now,
      },
    );
    const { id } = db.get("SELECT id FROM objects WHERE identifier = ?", [identifier]) as { id: number };
    for (const file of files) recordFile(db, id, file, now);
    for (const event of events) db.run(ADD_EVENT, [id, null, JSON.stringify(event)]);
    // A counter would repeat itself in a rebuilt database, where an old checkpoint could still be waiting.
    db.run(
      `UPDATE objects SET revision = :revision, (file_count, size) =
         (SELECT count(*), coalesce(sum(size), 0) FROM files WHERE object_id = :id AND state = 'A')
       WHERE id = :id`,
      { id, revision: randomUUID() },
    );
  });
}
