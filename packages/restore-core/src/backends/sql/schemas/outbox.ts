import type { Generated, Kysely } from "kysely";
import type { DatabaseKind } from "../database.js";
import { COLUMN_TYPES } from "../dialect.js";
import { builderFor } from "../queries.js";

export interface OutboxTables {
  outbox: {
    position: Generated<number>;
    id: string;
    type: string;
    status: string;
    due_at: number;
    entry: string;
  };
}

export const outboxTables: Kysely<OutboxTables> = builderFor();

/** Part of the first migration of each schema that has an outbox, so it must never change. */
export function outboxTable(kind: DatabaseKind): string {
  const { serial, time, text } = COLUMN_TYPES[kind];
  return `CREATE TABLE outbox (
    position ${serial},
    id ${text} NOT NULL UNIQUE,
    type ${text} NOT NULL,
    status ${text} NOT NULL,
    due_at ${time} NOT NULL,
    entry ${text} NOT NULL
  );
  CREATE INDEX outbox_by_status ON outbox (status, type, due_at);`;
}
