import { resolve } from "node:path";
import { SettingsError } from "@bagback/restore-core";
import { destination, type Logger, pino, stdTimeFunctions } from "pino";
import type { Config } from "./config.js";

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
export function openLog({ level, folder, hideSecrets, describeError }: Config["logging"]): Logger {
  const output = folder === undefined ? destination({ sync: true }) : openFile(folder);
  // A full disk is no reason to stop restoring.
  output.on("error", (error: Error) => console.error(`bagback-nsq: cannot log: ${error.message}`));
  return pino(
    {
      level,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: describeError },
      hooks: { streamWrite: hideSecrets },
    },
    output,
  );
}
