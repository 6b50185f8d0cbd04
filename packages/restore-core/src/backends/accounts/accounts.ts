import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import type { Archive } from "../../archive/archive.js";
import type { Clock } from "../../ports/runtime.js";
import { quoted } from "../../shared/text.js";
import { HOUR } from "../../shared/time.js";
import type { Connection } from "../sql/connection.js";
import { openConnection } from "../sql/database.js";
import { AccountError } from "./errors.js";
import { hashNewPassword, PasswordGate } from "./passwords.js";
import { hashToken, newToken, sameText } from "./secrets.js";

const FILE = "accounts.sqlite";
const SESSION_MS = 12 * HOUR;
// No colon and no space, since a name stands before its secret in an Authorization header.
const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}._@+-]{0,149}$/u;

const MIGRATIONS = [
  `CREATE TABLE accounts (
     id INTEGER PRIMARY KEY AUTOINCREMENT,
     name TEXT NOT NULL UNIQUE COLLATE NOCASE,
     admin INTEGER NOT NULL,
     password_hash TEXT NOT NULL,
     key_hash TEXT NOT NULL,
     created_at INTEGER NOT NULL
   ) STRICT;
   CREATE TABLE sessions (
     token_hash TEXT PRIMARY KEY,
     account_id INTEGER NOT NULL REFERENCES accounts ON DELETE CASCADE,
     expires_at INTEGER NOT NULL
   ) STRICT, WITHOUT ROWID;`,
];

/** A person or a program that may use the console and the routes. */
export interface Account {
  /** Never given to another account, even after this one is removed. */
  id: number;
  name: string;
  /** Only administrators decide, requeue and change settings. */
  admin: boolean;
  createdAt: number;
}

/** Options of {@link Accounts.add}. */
export interface NewAccountOptions {
  admin?: boolean;
  /** 12 to 256 characters. Without one, the account has only its API key. */
  password?: string;
}

interface Row {
  id: number;
  name: string;
  admin: number;
  password_hash: string;
  key_hash: string;
  created_at: number;
}

const accountOf = ({ id, name, admin, created_at }: Row): Account => ({
  id,
  name,
  admin: admin === 1,
  createdAt: created_at,
});

/** An archive's accounts and their sessions. Passwords, keys and session tokens are stored hashed. */
export class Accounts {
  readonly #db: Connection;
  readonly #clock: Pick<Clock, "now">;
  readonly #gate: PasswordGate;

  /** Opens `accounts.sqlite` in the archive's folder, or makes it. The clock is by default the real one. */
  constructor(archive: Pick<Archive, "folder">, { clock = Date }: { clock?: Pick<Clock, "now"> } = {}) {
    const path = join(archive.folder, FILE);
    createPrivately(path);
    this.#db = openConnection(path, MIGRATIONS);
    this.#clock = clock;
    this.#gate = new PasswordGate(clock);
  }

  /** Adds an account. Its API key cannot be read again later. */
  async add(name: string, options: NewAccountOptions = {}): Promise<Account & { apiKey: string }> {
    if (!NAME.test(name)) {
      const rule = "A name has up to 150 letters, digits and . _ @ + -, and starts with a letter or a digit.";
      throw new AccountError("INVALID_ARGUMENT", `${quoted(name.slice(0, 160))} cannot be a name. ${rule}`);
    }
    const passwordHash = options.password === undefined ? "" : await hashNewPassword(options.password);
    const apiKey = newToken();
    const { changes } = this.#db.run(
      "INSERT OR IGNORE INTO accounts (name, admin, password_hash, key_hash, created_at) VALUES (?, ?, ?, ?, ?)",
      [name.normalize(), options.admin ? 1 : 0, passwordHash, hashToken(apiKey), this.#now()],
    );
    if (changes === 0)
      throw new AccountError("ACCOUNT_EXISTS", `The account ${quoted(name)} exists already.`);
    return { ...accountOf(this.#require(name)), apiKey };
  }

  /** By name. */
  list(): Account[] {
    return this.#db.all<Row>("SELECT * FROM accounts ORDER BY name").map(accountOf);
  }

  /** Removes an account, and ends its sessions. */
  remove(name: string): Account {
    const row = this.#require(name);
    this.#db.run("DELETE FROM accounts WHERE id = ?", [row.id]);
    return accountOf(row);
  }

  /** Replaces an account's password, and ends its sessions. */
  async setPassword(name: string, password: string): Promise<Account> {
    const row = this.#require(name);
    const hash = await hashNewPassword(password);
    this.#db.write(() => {
      this.#db.run("UPDATE accounts SET password_hash = ? WHERE id = ?", [hash, row.id]);
      this.#db.run("DELETE FROM sessions WHERE account_id = ?", [row.id]);
    });
    return accountOf(row);
  }

  /** Gives an account a new API key. The old one stops working. */
  renewKey(name: string): string {
    const apiKey = newToken();
    this.#db.run("UPDATE accounts SET key_hash = ? WHERE id = ?", [
      hashToken(apiKey),
      this.#require(name).id,
    ]);
    return apiKey;
  }

  /** The account, if this is its API key. */
  checkKey(name: string, apiKey: string): Account | undefined {
    const row = this.#find(name);
    return row && sameText(hashToken(apiKey), row.key_hash) ? accountOf(row) : undefined;
  }

  /**
   * The account, if this is its password. `from` is the caller's address, by which failures are counted.
   * @throws {@link TooManyAttemptsError}
   */
  async checkPassword(name: string, password: string, { from = "" } = {}): Promise<Account | undefined> {
    const hash = this.#find(name)?.password_hash ?? "";
    if (!(await this.#gate.admits({ name: name.normalize(), password, hash, from }))) return undefined;
    // The password may have been replaced while it was being checked.
    const row = this.#find(name);
    return row?.password_hash === hash ? accountOf(row) : undefined;
  }

  /** Starts a session of 12 hours, and gives its token. */
  openSession(name: string): string {
    const token = newToken();
    const { id } = this.#require(name);
    this.#db.write(() => {
      this.#db.run("DELETE FROM sessions WHERE expires_at <= ?", [this.#now()]);
      this.#db.run("INSERT INTO sessions VALUES (?, ?, ?)", [hashToken(token), id, this.#now() + SESSION_MS]);
    });
    return token;
  }

  /** The account, if this is the token of a session that has not ended. */
  checkSession(token: string): Account | undefined {
    const row = this.#db.get<Row>(
      "SELECT accounts.* FROM sessions JOIN accounts ON id = account_id WHERE token_hash = ? AND expires_at > ?",
      [hashToken(token), this.#now()],
    );
    return row && accountOf(row);
  }

  /** Ends a session, if there is one with this token. */
  closeSession(token: string): void {
    this.#db.run("DELETE FROM sessions WHERE token_hash = ?", [hashToken(token)]);
  }

  /** Closes the file. */
  close(): void {
    this.#db.close();
  }

  #now(): number {
    return Math.floor(this.#clock.now());
  }

  #find(name: string): Row | undefined {
    if (!NAME.test(name)) return undefined;
    return this.#db.get("SELECT * FROM accounts WHERE name = ?", [name.normalize()]);
  }

  #require(name: string): Row {
    const row = this.#find(name);
    if (!row) throw new AccountError("UNKNOWN_ACCOUNT", `There is no account ${quoted(name)}.`);
    return row;
  }
}

/** It never opens a file that exists: closing it again would drop this process's SQLite locks. */
function createPrivately(path: string): void {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  }
}
