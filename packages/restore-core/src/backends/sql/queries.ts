import {
  type Compilable,
  DummyDriver,
  type InsertObject,
  Kysely,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from "kysely";
import type { Queries } from "./database.js";

/** Keeps an insert within the number of parameters that both databases allow. */
const ROWS_PER_INSERT = 1000;

type Query<Row> = Compilable<Row> & { toOperationNode(): unknown };

/** Builds queries on these tables, and runs none: hand them to {@link all}, {@link first} or {@link run}. */
export function builderFor<Tables>(): Kysely<Tables> {
  return new Kysely<Tables>({
    dialect: {
      createDriver: () => new DummyDriver(),
      createAdapter: () => new SqliteAdapter(),
      createQueryCompiler: () => new SqliteQueryCompiler(),
      createIntrospector: (db) => new SqliteIntrospector(db),
    },
  });
}

export function* all<Row>(query: Query<Row>): Queries<Row[]> {
  return (yield { node: query.toOperationNode(), returnsRows: true }).rows as Row[];
}

export function* first<Row>(query: Query<Row>): Queries<Row | undefined> {
  return (yield* all(query))[0];
}

/** For a query that always gives one row, such as a count or an insert with `returning`. */
export function* one<Row>(query: Query<Row>): Queries<Row> {
  return (yield* first(query)) as Row;
}

/** Gives the number of rows changed. */
export function* run(query: Query<unknown>): Queries<number> {
  return (yield { node: query.toOperationNode(), returnsRows: false }).changed;
}

export function* inBatches<T>(items: Iterable<T>, size: number = ROWS_PER_INSERT): Generator<T[]> {
  let batch: T[] = [];
  for (const item of items) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/** Inserts any number of rows, in order. */
export function* insertAll<Tables, Name extends keyof Tables & string>(
  builder: Kysely<Tables>,
  table: Name,
  rows: Iterable<InsertObject<Tables, Name>>,
): Queries {
  for (const batch of inBatches(rows)) yield* run(builder.insertInto(table).values(batch));
}

/** The records of a query that selects one column of JSON, as `json`. */
export function* parsed<T>(query: Query<{ json: string }>): Queries<T[]> {
  return (yield* all(query)).map(({ json }) => JSON.parse(json));
}

/** For `limit`, which SQLite cannot leave out before an `offset`. No limit, or a negative one, means every row. */
export const limitOf = (limit = -1): number => (limit < 0 ? Number.MAX_SAFE_INTEGER : limit);
