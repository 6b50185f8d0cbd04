import type { Database, Queries } from "./database.js";
import { parsed, run } from "./queries.js";
import { recoveryTables as tables } from "./schemas/recovery.js";

const select = <Entry>(name: string): Queries<Entry[]> =>
  parsed(tables.selectFrom("locations").select("json").where("name", "=", name));

/** The records of recovery's locations, by name. One that is entered never changes. */
export class LocationTable<Entry> {
  readonly #db: Database;

  constructor(database: Database) {
    this.#db = database;
  }

  /** In the order they were entered. */
  list(): Promise<Entry[]> {
    return this.#db.read(() => parsed(tables.selectFrom("locations").select("json").orderBy("position")));
  }

  async find(name: string): Promise<Entry | undefined> {
    return (await this.#db.read(() => select<Entry>(name)))[0];
  }

  /** The entry with this name, which is `entry` unless there was one already. */
  async enter(name: string, entry: Entry): Promise<Entry> {
    return (
      (await this.find(name)) ??
      this.#db.write("locations", function* () {
        yield* run(
          tables
            .insertInto("locations")
            .values({ name, json: JSON.stringify(entry) })
            .onConflict((conflict) => conflict.doNothing()),
        );
        return (yield* select<Entry>(name))[0] as Entry;
      })
    );
  }
}
