// An archive's folder: its SQLite databases, in memory, and its state store.

/** A database that remembers what was written to it, so that any earlier moment of it can be made again. */
class ReplayableDatabase {
  #sqlite;
  #statements;

  constructor(product, schema, statements = []) {
    this.#sqlite = new product.SqliteDatabase(":memory:", schema);
    this.#statements = [...statements];
    this.#sqlite.runSync("write", function* () {
      for (const statement of statements) yield statement;
    });
  }

  get statements() {
    return [...this.#statements];
  }

  async read(queries) {
    return this.#sqlite.runSync("read", queries);
  }

  async write(queries) {
    const made = [];
    const result = this.#sqlite.runSync("write", function* () {
      const running = queries();
      for (let step = running.next(); ; step = running.next(yield step.value)) {
        if (step.done) return step.value;
        if (step.value.node.kind !== "SelectQueryNode") made.push(step.value);
      }
    });
    this.#statements.push(...made);
    return result;
  }

  close() {
    this.#sqlite.close();
  }
}

const NO_RECORDS = { statements: new Map(), acknowledged: [] };

export class Folder {
  /** For the model: the versions that these databases have acknowledged, and so must know. */
  acknowledged = [];
  /** For the model: false once another folder has claimed the stores for certain. */
  mayOwn = false;
  backups = [];
  #product;
  #open = new Map();
  #statements = new Map();

  constructor(life, name) {
    this.#product = life.product;
    this.name = name;
    this.state = life.addStore(`${name} state`);
    this.inbox = life.addStore(`${name} inbox`);
    this.pointers = life.addStore(`${name} pointers`);
  }

  /** Each is made when it is first used. */
  database(schema) {
    if (!this.#open.has(schema))
      this.#open.set(schema, new ReplayableDatabase(this.#product, schema, this.#statements.get(schema)));
    return this.#open.get(schema);
  }

  backUp() {
    const statements = new Map(this.#statements);
    for (const [schema, database] of this.#open) statements.set(schema, database.statements);
    return { statements, acknowledged: [...this.acknowledged] };
  }

  /** Without a backup, the databases are lost. */
  putBack({ statements, acknowledged } = NO_RECORDS) {
    this.close();
    this.#statements = statements;
    this.acknowledged = [...acknowledged];
  }

  copyTo(other) {
    other.putBack(this.backUp());
    for (const name of ["state", "inbox", "pointers"])
      for (const [key, text] of this[name].entries()) other[name].put(key, text);
  }

  close() {
    for (const database of this.#open.values()) database.close();
    this.#open.clear();
  }
}
