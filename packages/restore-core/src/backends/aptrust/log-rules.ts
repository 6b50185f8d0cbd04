import type { Log } from "../../ports/runtime.js";
import type { Settings } from "../../shared/settings/settings.js";

/** The levels of APTrust's workers, and ours for them. */
const LEVELS = {
  CRITICAL: "error",
  ERROR: "error",
  WARNING: "warn",
  NOTICE: "info",
  INFO: "info",
  DEBUG: "debug",
} as const;

const SECRET_VARIABLE = /_(KEY|KEY_ID|SECRET|TOKEN|PASSWORD)$/;
/** `RESTORE_BAG_KEY` and `RESTORE_FILE_KEY` end in `_KEY` but are not secrets. */
const PLAIN_VARIABLE = /^RESTORE_\w+_KEY$/;
// A shorter value is not hidden, since it would also match ordinary words in the log.
const MIN_SECRET_LENGTH = 8;

/** What a worker's log may show, whichever logger writes it. */
export interface LogRules {
  /** The least level to show. */
  level: keyof Log;
  /** Hides every key and password in plain text or JSON, should a server's complaint repeat one. */
  hideSecrets(text: string): string;
  /** What to log of an error. An SDK's own carries the request that caused it, signed headers and all. */
  describeError(error: unknown): object;
}

function secretsIn(settings: Settings): string[] {
  const secrets = settings.names
    .filter((name) => SECRET_VARIABLE.test(name) && !PLAIN_VARIABLE.test(name))
    .map((name) => settings.text(name) ?? "")
    .filter((secret) => secret.length >= MIN_SECRET_LENGTH)
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  // Longest first, since one may hold another.
  return [...new Set(secrets)].sort((a, b) => b.length - a.length);
}

function describeError(error: unknown): object {
  const { name, code, message = String(error), stack } = Object(error);
  return code ? { name, code, message } : { name, message, stack };
}

/** Reads `LOG_LEVEL`, and takes any variable whose name ends in `_KEY`, `_SECRET` or the like for a secret. */
export function logRulesFrom(settings: Settings): LogRules {
  const level = settings.choice("LOG_LEVEL", Object.keys(LEVELS) as (keyof typeof LEVELS)[]) ?? "INFO";
  const secrets = secretsIn(settings);
  return {
    level: LEVELS[level],
    hideSecrets: (text) => secrets.reduce((hidden, secret) => hidden.replaceAll(secret, "[secret]"), text),
    describeError,
  };
}
