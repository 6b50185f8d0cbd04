import type { Generated, Kysely } from "kysely";
import type { Schema } from "../database.js";
import { COLUMN_TYPES } from "../dialect.js";
import { builderFor } from "../queries.js";
import { outboxTable } from "./outbox.js";

export interface SnapshotTables {
  snapshot_jobs: {
    position: Generated<number>;
    kind: string;
    id: string;
    revision: number;
    held_url: string | null;
    wake_at: number | null;
    record: string;
  };
  snapshot_items: { snapshot: string; id: string; record: string };
  history: { position: Generated<number>; snapshot: string; date: number; text: string };
  alternate_ids: { id: string; snapshot: string };
}

export const snapshotTables: Kysely<SnapshotTables> = builderFor();

/** The catalogue of snapshots, and their mail. */
export const SNAPSHOTS_SCHEMA: Schema = {
  name: "snapshots",
  migrations(kind) {
    const { serial, integer, time, text } = COLUMN_TYPES[kind];
    return [
      `CREATE TABLE jobs (
        position ${serial},
        kind ${text} NOT NULL,
        id ${text} NOT NULL ${kind === "sqlite" ? "COLLATE NOCASE" : ""},
        revision ${integer} NOT NULL,
        held_url ${text},
        wake_at ${time},
        record ${text} NOT NULL,
        UNIQUE (kind, id)
      );
      ${kind === "postgres" ? "CREATE UNIQUE INDEX jobs_by_id ON jobs (kind, lower(id));" : ""}
      CREATE TABLE items (
        snapshot ${text} NOT NULL,
        id ${text} NOT NULL,
        record ${text} NOT NULL,
        PRIMARY KEY (snapshot, id)
      );
      CREATE TABLE history (
        position ${serial},
        snapshot ${text} NOT NULL,
        date ${time} NOT NULL,
        text ${text} NOT NULL
      );
      CREATE INDEX history_of_snapshot ON history (snapshot, position);
      CREATE TABLE alternate_ids (id ${text} PRIMARY KEY, snapshot ${text} NOT NULL);
      ${outboxTable(kind)}`,

      // A process of an earlier release may still be running. It reads these tables before it clears
      // a space or discards a bag, so new names make it fail first.
      `ALTER TABLE jobs RENAME TO snapshot_jobs;
      ALTER TABLE items RENAME TO snapshot_items;`,
    ];
  },
};
