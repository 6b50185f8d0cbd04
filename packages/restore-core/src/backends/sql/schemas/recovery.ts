import type { Generated, Kysely } from "kysely";
import type { Schema } from "../database.js";
import { COLUMN_TYPES } from "../dialect.js";
import { builderFor } from "../queries.js";
import { outboxTable } from "./outbox.js";

export interface RecoveryTables {
  stored_packages: {
    position: Generated<number>;
    uuid: string;
    revision: number;
    folded_name: string;
    type: string;
    status: string;
    pipeline: string;
    json: string;
  };
  package_documents: { package: string; name: string; json: string };
  request_ids: { id: Generated<number> };
  requests: { id: number; package: string; status: string; json: string };
  events: { id: Generated<number>; package: string; request: number | null; json: string };
  locations: { position: Generated<number>; name: string; json: string };
  settings: { name: string; json: string };
}

export const recoveryTables: Kysely<RecoveryTables> = builderFor();

/** Packages, recovery requests and notifications. It holds the notification's password. */
export const RECOVERY_SCHEMA: Schema = {
  name: "recovery",
  fileMode: 0o660,
  migrations(kind) {
    const { serial, integer, text } = COLUMN_TYPES[kind];
    return [
      `CREATE TABLE packages (
        position ${serial},
        uuid ${text} NOT NULL UNIQUE,
        revision ${integer} NOT NULL,
        folded_name ${text} NOT NULL,
        type ${text} NOT NULL,
        status ${text} NOT NULL,
        pipeline ${text} NOT NULL,
        json ${text} NOT NULL
      );
      CREATE INDEX packages_by_pipeline ON packages (pipeline);
      CREATE TABLE documents (package ${text} NOT NULL, name ${text} NOT NULL, json ${text} NOT NULL, PRIMARY KEY (package, name));
      CREATE TABLE request_ids (id ${serial});
      CREATE TABLE requests (id ${serial}, package ${text} NOT NULL, status ${text} NOT NULL, json ${text} NOT NULL);
      CREATE INDEX requests_by_package ON requests (package);
      CREATE INDEX requests_by_status ON requests (status);
      CREATE TABLE events (id ${serial}, package ${text} NOT NULL, request ${integer}, json ${text} NOT NULL);
      CREATE INDEX events_by_package ON events (package);
      CREATE INDEX events_by_request ON events (request);
      CREATE TABLE locations (position ${serial}, name ${text} NOT NULL UNIQUE, json ${text} NOT NULL);
      CREATE TABLE settings (name ${text} PRIMARY KEY, json ${text} NOT NULL);
      ${outboxTable(kind)}`,

      // A process of an earlier release may still be running. It reads these tables before it
      // overwrites a package, so new names make it fail first.
      `ALTER TABLE packages RENAME TO stored_packages;
      ALTER TABLE documents RENAME TO package_documents;`,
    ];
  },
};
