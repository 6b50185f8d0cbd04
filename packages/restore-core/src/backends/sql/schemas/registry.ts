import type { Generated, Kysely } from "kysely";
import type { Schema } from "../database.js";
import type { Flag } from "../dialect.js";
import { COLUMN_TYPES } from "../dialect.js";
import { builderFor } from "../queries.js";

/** Active or deleted. */
type State = "A" | "D";

export interface RegistryTables {
  objects: {
    id: Generated<number>;
    identifier: string;
    name: string;
    state: State;
    details: string;
    revision: Generated<string>;
    file_count: Generated<number>;
    size: Generated<number>;
    created_at: number;
    updated_at: number;
  };
  files: {
    id: Generated<number>;
    object_id: number;
    path: string;
    state: State;
    size: number;
    modified_at: number | null;
  };
  checksums: { id: Generated<number>; file_id: number; digests: string; recorded_at: number };
  copies: { file_id: number; position: number; store: string; key: string };
  events: { id: Generated<number>; object_id: number; file_id: number | null; event: string };
  /** The id of every commit, in PostgreSQL alone, where a reply can be lost. */
  commits: { id: string };
  facts: { name: string; value: string };
  deposits: { id: string; process: string; seen_at: number };
  strays: { id: Generated<number>; store: string; key: string; multipart: Flag; deposit_id: string | null };
  work_items: {
    id: Generated<number>;
    action: string;
    object_identifier: string;
    file_identifier: string | null;
    status: string;
    stage: string;
    note: string;
    outcome: string;
    retry: Flag;
    needs_review: Flag;
    node: string;
    pid: number;
    started_at: number | null;
    queued_at: number | null;
    created_at: number;
    updated_at: number;
  };
  messages: {
    id: Generated<number>;
    topic: string;
    body: string;
    due_at: number;
    deliveries: Generated<number>;
  };
}

export const registryTables: Kysely<RegistryTables> = builderFor();

/** Holdings, work items and the queue. */
export const REGISTRY_SCHEMA: Schema = {
  name: "registry",
  migrations(kind) {
    const { serial, neverReusedSerial, integer, flag, text, strict, strictByKey } = COLUMN_TYPES[kind];
    // An index of SQLite ends in the id anyway. Without it, PostgreSQL may read every row to find a file's latest.
    const fileAndId = kind === "sqlite" ? "file_id" : "file_id, id";
    return [
      `CREATE TABLE objects (
        id ${serial},
        identifier ${text} NOT NULL UNIQUE,
        name ${text} NOT NULL,
        state ${text} NOT NULL DEFAULT 'A' CHECK (state IN ('A', 'D')),
        details ${text} NOT NULL,
        revision ${text} NOT NULL DEFAULT '',
        file_count ${integer} NOT NULL DEFAULT 0,
        size ${integer} NOT NULL DEFAULT 0,
        created_at ${integer} NOT NULL,
        updated_at ${integer} NOT NULL
      ) ${strict};

      CREATE TABLE files (
        id ${serial},
        object_id ${integer} NOT NULL REFERENCES objects,
        path ${text} NOT NULL,
        state ${text} NOT NULL CHECK (state IN ('A', 'D')),
        size ${integer} NOT NULL,
        modified_at ${integer},
        UNIQUE (object_id, path)
      ) ${strict};

      CREATE TABLE checksums (
        id ${serial},
        file_id ${integer} NOT NULL REFERENCES files,
        digests ${text} NOT NULL,
        recorded_at ${integer} NOT NULL
      ) ${strict};
      CREATE INDEX checksums_of_file ON checksums (${fileAndId});

      CREATE TABLE copies (
        file_id ${integer} NOT NULL REFERENCES files,
        position ${integer} NOT NULL,
        store ${text} NOT NULL,
        key ${text} NOT NULL,
        PRIMARY KEY (file_id, position)
      ) ${strictByKey};

      CREATE TABLE events (
        id ${serial},
        object_id ${integer} NOT NULL REFERENCES objects,
        file_id ${integer} REFERENCES files,
        event ${text} NOT NULL
      ) ${strict};
      CREATE INDEX events_of_record ON events (object_id, file_id);

      CREATE TABLE deposits (
        id ${text} PRIMARY KEY,
        process ${text} NOT NULL,
        seen_at ${integer} NOT NULL
      ) ${strict};

      CREATE TABLE strays (
        id ${neverReusedSerial},
        store ${text} NOT NULL,
        key ${text} NOT NULL,
        multipart ${flag} NOT NULL,
        deposit_id ${text}
      ) ${strict};

      CREATE TABLE work_items (
        id ${neverReusedSerial},
        action ${text} NOT NULL,
        object_identifier ${text} NOT NULL,
        file_identifier ${text},
        status ${text} NOT NULL,
        stage ${text} NOT NULL,
        note ${text} NOT NULL,
        outcome ${text} NOT NULL,
        retry ${flag} NOT NULL,
        needs_review ${flag} NOT NULL,
        node ${text} NOT NULL,
        pid ${integer} NOT NULL,
        started_at ${integer},
        queued_at ${integer},
        created_at ${integer} NOT NULL,
        updated_at ${integer} NOT NULL
      ) ${strict};
      CREATE INDEX open_work_items ON work_items (id) WHERE status IN ('Pending', 'Started') AND retry;

      CREATE TABLE messages (
        id ${neverReusedSerial},
        topic ${text} NOT NULL,
        body ${text} NOT NULL,
        due_at ${integer} NOT NULL,
        deliveries ${integer} NOT NULL DEFAULT 0
      ) ${strict};
      CREATE INDEX messages_due ON messages (topic, due_at);
      ${kind === "postgres" ? `CREATE TABLE commits (id ${text} PRIMARY KEY);` : ""}`,

      `CREATE TABLE facts (name ${text} PRIMARY KEY, value ${text} NOT NULL) ${strictByKey};`,
    ];
  },
};
