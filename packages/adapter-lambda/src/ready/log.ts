import type { Log, Settings } from "@bagback/restore-core";
import type { Env } from "./aws.js";

/** The levels of APTrust's workers, and the first of ours that each shows. */
const LEVELS = { DEBUG: 0, INFO: 1, NOTICE: 1, WARNING: 2, ERROR: 3, CRITICAL: 3 };
const SECRET_VARIABLE = /_(KEY|KEY_ID|SECRET|TOKEN|PASSWORD)$/;
/** `RESTORE_BAG_KEY` and `RESTORE_FILE_KEY` hold ordinary words. */
const PLAIN_VARIABLE = /^RESTORE_\w+_KEY$/;
const SHORTEST_SECRET = 8;

// An SDK's error carries the request that caused it, signed headers and all.
function withBriefErrors(_name: string, value: unknown): unknown {
  if (!(value instanceof Error)) return value;
  const { name, message, code, stack } = Object(value);
  return code ? { name, code, message } : { name, message, stack };
}

/** One JSON object to a line of standard output, with every secret hidden. */
export function logFrom(settings: Settings, env: Env): Log {
  const least =
    LEVELS[settings.choice("LOG_LEVEL", Object.keys(LEVELS) as (keyof typeof LEVELS)[]) ?? "INFO"];
  const secrets = Object.keys(env)
    .filter((name) => SECRET_VARIABLE.test(name) && !PLAIN_VARIABLE.test(name))
    .map((name) => JSON.stringify(settings.text(name) ?? "").slice(1, -1))
    .filter((secret) => secret.length >= SHORTEST_SECRET);
  const writer = (level: keyof Log, rank: number) => (fields: object, msg: string) => {
    if (rank < least) return;
    const line = JSON.stringify({ level, time: new Date(), ...fields, msg }, withBriefErrors);
    process.stdout.write(`${secrets.reduce((text, secret) => text.replaceAll(secret, "[secret]"), line)}\n`);
  };
  return {
    debug: writer("debug", 0),
    info: writer("info", 1),
    warn: writer("warn", 2),
    error: writer("error", 3),
  };
}
