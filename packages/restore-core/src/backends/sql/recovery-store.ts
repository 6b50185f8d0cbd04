import type { PackageChange, RecoveryStore } from "../../ports/recovery/store.js";
import type {
  NotificationSettings,
  Package,
  PackageEvent,
  PackageQuery,
  Pipeline,
  RecoveryRequest,
  RecoveryStatus,
} from "../../ports/recovery/types.js";
import { folded } from "../../shared/text.js";
import type { Connection, Parameters } from "./connection.js";
import { openConnection } from "./database.js";
import { OUTBOX_SCHEMA, SqliteOutbox } from "./outbox.js";
import { where } from "./where.js";

/** Only ever add to this list: its length is the format's version. */
const MIGRATIONS = [
  `CREATE TABLE packages (
     position INTEGER PRIMARY KEY,
     uuid TEXT NOT NULL UNIQUE,
     revision INTEGER NOT NULL,
     folded_name TEXT NOT NULL,
     type TEXT NOT NULL,
     status TEXT NOT NULL,
     pipeline TEXT NOT NULL,
     json TEXT NOT NULL
   );
   CREATE INDEX packages_by_pipeline ON packages (pipeline);
   CREATE TABLE documents (package TEXT NOT NULL, name TEXT NOT NULL, json TEXT NOT NULL, PRIMARY KEY (package, name));
   CREATE TABLE request_ids (id INTEGER PRIMARY KEY);
   CREATE TABLE requests (id INTEGER PRIMARY KEY, package TEXT NOT NULL, status TEXT NOT NULL, json TEXT NOT NULL);
   CREATE INDEX requests_by_package ON requests (package);
   CREATE INDEX requests_by_status ON requests (status);
   CREATE TABLE events (id INTEGER PRIMARY KEY, package TEXT NOT NULL, request INTEGER, json TEXT NOT NULL);
   CREATE INDEX events_by_package ON events (package);
   CREATE INDEX events_by_request ON events (request);
   CREATE TABLE locations (position INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, json TEXT NOT NULL);
   CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL);
   ${OUTBOX_SCHEMA}`,
];

const connections = new WeakMap<SqliteRecoveryStore, Connection>();

export const connectionOfStore = (store: SqliteRecoveryStore): Connection =>
  connections.get(store) as Connection;

/** A {@link RecoveryStore} in a SQLite file of its own. Processes on one host may share it. */
export class SqliteRecoveryStore implements RecoveryStore {
  readonly #db: Connection;
  readonly #outbox: SqliteOutbox;

  /**
   * Opens the file or makes it.
   * @throws `DatabaseError`
   */
  constructor(path: string) {
    this.#db = openConnection(path, MIGRATIONS);
    this.#outbox = new SqliteOutbox(this.#db);
    connections.set(this, this.#db);
  }

  get outbox(): RecoveryStore["outbox"] {
    return this.#outbox;
  }

  async commit({
    package: held,
    request,
    events = [],
    messages = [],
    documents = {},
  }: PackageChange): Promise<boolean> {
    const db = this.#db;
    const { uuid, revision, name, type, status, pipeline } = held;
    return db.write(() => {
      const stored = db.get<{ revision: number }>("SELECT revision FROM packages WHERE uuid = ?", [uuid]);
      if (revision !== (stored?.revision ?? 0) + 1) return false;
      db.run(
        `INSERT INTO packages (uuid, revision, folded_name, type, status, pipeline, json) VALUES (?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT (uuid) DO UPDATE SET revision = excluded.revision, status = excluded.status, json = excluded.json`,
        [uuid, revision, folded(name), type, status, pipeline, JSON.stringify(held)],
      );
      if (request)
        db.run("REPLACE INTO requests VALUES (?, ?, ?, ?)", [
          request.id,
          uuid,
          request.status,
          JSON.stringify(request),
        ]);
      for (const event of events) {
        db.run("INSERT INTO events (package, request, json) VALUES (?, ?, ?)", [
          uuid,
          event.request ?? null,
          JSON.stringify(event),
        ]);
      }
      for (const [key, value] of Object.entries(documents)) {
        if (value === undefined) db.run("DELETE FROM documents WHERE package = ? AND name = ?", [uuid, key]);
        else db.run("REPLACE INTO documents VALUES (?, ?, ?)", [uuid, key, JSON.stringify(value)]);
      }
      for (const message of messages) this.#outbox.insert(message);
      return true;
    });
  }

  async getPackage(uuid: string): Promise<Package | undefined> {
    return this.#select<Package>("packages WHERE uuid = ?", [uuid])[0];
  }

  async listPackages({
    status,
    type,
    search,
    replica,
    offset = 0,
    limit = -1,
  }: PackageQuery): Promise<{ packages: Package[]; total: number }> {
    const { sql, values } = where({
      "status = ?": status,
      "type = ?": type,
      "? IN (SELECT value ->> 'uuid' FROM json_each(packages.json, '$.replicas'))": replica?.toLowerCase(),
      "instr(folded_name, ?)": search ? folded(search) : undefined,
    });
    return this.#db.read(() => ({
      packages: this.#select<Package>(`packages ${sql} ORDER BY position LIMIT ? OFFSET ?`, [
        ...values,
        limit,
        offset,
      ]),
      total:
        this.#db.get<{ total: number }>(`SELECT count(*) AS total FROM packages ${sql}`, values)?.total ?? 0,
    }));
  }

  async getDocument(uuid: string, name: string): Promise<unknown> {
    return this.#select("documents WHERE package = ? AND name = ?", [uuid, name])[0];
  }

  async listPipelines(): Promise<Pipeline[]> {
    return this.#db.all<Pipeline>("SELECT DISTINCT pipeline AS uuid FROM packages ORDER BY pipeline");
  }

  async newRequestId(): Promise<number> {
    return this.#db.run("INSERT INTO request_ids DEFAULT VALUES").id;
  }

  async getRequest(id: number): Promise<RecoveryRequest | undefined> {
    return this.#select<RecoveryRequest>("requests WHERE id = ?", [id])[0];
  }

  async listRequests(query: {
    status?: RecoveryStatus;
    package?: string;
    limit?: number;
  }): Promise<RecoveryRequest[]> {
    const { sql, values } = where({
      "status = ?": query.status,
      "package = ?": query.package?.toLowerCase(),
    });
    return this.#select(`requests ${sql} ORDER BY id DESC LIMIT ?`, [...values, query.limit ?? -1]);
  }

  async listEvents(query: { package?: string; request?: number; limit?: number }): Promise<PackageEvent[]> {
    const { sql, values } = where({
      "package = ?": query.package?.toLowerCase(),
      "request = ?": query.request,
    });
    return this.#select(`events ${sql} ORDER BY id DESC LIMIT ?`, [...values, query.limit ?? -1]);
  }

  async getSettings(): Promise<NotificationSettings | undefined> {
    return this.#select<NotificationSettings>("settings WHERE name = 'notification'", [])[0];
  }

  async putSettings(settings: NotificationSettings): Promise<void> {
    this.#db.run("REPLACE INTO settings VALUES ('notification', ?)", [JSON.stringify(settings)]);
  }

  /** Ends the use of the file. */
  close(): void {
    this.#db.close();
  }

  #select<T>(from: string, values: Parameters): T[] {
    return this.#db
      .all<{ json: string }>(`SELECT json FROM ${from}`, values)
      .map(({ json }) => JSON.parse(json));
  }
}
