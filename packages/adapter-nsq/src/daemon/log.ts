import { hostname } from "node:os";
import { resolve } from "node:path";
import { SettingsError } from "@bagback/restore-core";
import { destination, type Logger, pino, stdTimeFunctions } from "pino";
import type { Config } from "./config.js";

// Hiding anything shorter would spoil ordinary words.
const SHORTEST_SECRET = 8;

/** Hides the keys, should a server's complaint repeat one. */
export function withoutSecrets(text: string, secrets: readonly string[]): string {
  return secrets
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)])
    .reduce((hidden, secret) => hidden.replaceAll(secret, "[secret]"), text);
}

// An SDK's error carries the request that caused it, signed headers and all.
function brief(error: unknown): object {
  const { name, code, message = String(error), stack } = Object(error);
  return code ? { name, code, message } : { name, message, stack };
}

function openFile(folder: string): ReturnType<typeof destination> {
  const dest = resolve(folder, "bagback-nsq.log");
  try {
    const file = destination({ dest, mkdir: true, sync: true });
    console.error(`bagback-nsq: logging to ${dest}`);
    return file;
  } catch (error) {
    throw new SettingsError([`LOG_DIR cannot be written to: ${(error as Error).message}.`]);
  }
}

/** One JSON object to a line, written at once so that an exit loses none. */
export function openLog({ level, folder, secrets }: Config["logging"]): Logger {
  const output = folder === undefined ? destination({ sync: true }) : openFile(folder);
  // A full disk is no reason to stop restoring.
  output.on("error", (error: Error) => console.error(`bagback-nsq: cannot log: ${error.message}`));
  return pino(
    {
      level,
      base: { pid: process.pid, hostname: hostname() },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: brief },
      hooks: { streamWrite: (line) => withoutSecrets(line, secrets) },
    },
    output,
  );
}
