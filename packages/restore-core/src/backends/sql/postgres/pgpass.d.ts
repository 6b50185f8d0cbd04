declare module "pgpass" {
  /** Looks a connection up in the password file, as libpq does. */
  export default function pgpass(connection: object, found: (password: string | undefined) => void): void;
}
