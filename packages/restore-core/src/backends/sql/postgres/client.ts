import pg from "pg";
import pgpass from "pgpass";
import { SECOND } from "../../../shared/time.js";

const CONNECT_TIMEOUT_MS = 10 * SECOND;

/** The `code` of the error for a server that asks for a password when there is none. */
export const NO_PASSWORD = "NO_PASSWORD";

/** `pg` can read the password file by itself, but then prints a deprecation warning. */
async function passwordFromFile(connection: object): Promise<string> {
  const password = await new Promise<string | undefined>((resolve) => pgpass(connection, resolve));
  if (password) return password;
  throw Object.assign(new Error("No password was given."), { code: NO_PASSWORD });
}

/** The class of a pool's connections. Without `password`, they take one from PGPASSWORD or the password file. */
export function clientWith(password: string | undefined): new () => pg.Client {
  return class extends pg.Client {
    constructor(config?: pg.ClientConfig) {
      // The pool's own timeout would also cut short the wait for a free connection.
      super({ ...config, connectionTimeoutMillis: CONNECT_TIMEOUT_MS });
      // Not in `config`, where a URL's empty password would replace it.
      Object.assign(this, { password: password || this.password || passwordFromFile });
      // When a login fails on our side, `pg` leaves the socket open, which would keep the process alive.
      this.connection.on("error", () => this.connection.stream.destroy());
    }
  };
}
