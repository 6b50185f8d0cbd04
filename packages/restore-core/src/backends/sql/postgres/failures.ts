import type { RegistryErrorCode } from "../../../ports/errors.js";
import { messageOf, RegistryError } from "../../../ports/errors.js";
import { PASSWORD_VARIABLE } from "../../../shared/settings/archive.js";

const PASSWORD_ADVICE = `The password is taken from ${PASSWORD_VARIABLE}, PGPASSWORD or ~/.pgpass.`;

/** The SQLSTATEs of a lost connection, a server that is starting, stopping or full, and a deadlock. */
const PASSING = /^(08|40|53300|57P0[1235]|25P03)/;
/** A certificate that is refused now will be refused next time too. */
const LASTING = /SSL|TLS|CERT|SELF_SIGNED|SIGNATURE/i;

/** What `pg` threw, as a {@link RegistryError} that names the database. `name` holds no secret. */
export function failureOf(cause: unknown, name: string): RegistryError {
  const { code = "", severity, errors } = cause as { code?: string; severity?: string; errors?: unknown[] };
  // A host with several addresses fails with one error for each, and no message of its own.
  const reason = messageOf(errors?.[0] ?? cause).replace(/\.$/, "");
  const failure = (kind: RegistryErrorCode, predicate: string): RegistryError =>
    new RegistryError(kind, `The database ${name} ${predicate}`, { cause });
  if (/^SASL.*password/.test(reason)) return failure("DENIED", `asks for a password. ${PASSWORD_ADVICE}`);
  if (code.startsWith("28")) return failure("DENIED", `refuses the login: ${reason}. ${PASSWORD_ADVICE}`);
  if (code === "42501") return failure("DENIED", `denies this user a right: ${reason}.`);
  if (code === "3D000")
    return failure("REJECTED", "does not exist. Check its name, or make it with createdb.");
  const isPassing = severity ? PASSING.test(code) : !LASTING.test(`${code} ${reason}`);
  return isPassing
    ? failure("UNAVAILABLE", `cannot be reached: ${reason}.`)
    : failure("REJECTED", `cannot be used: ${reason}.`);
}
