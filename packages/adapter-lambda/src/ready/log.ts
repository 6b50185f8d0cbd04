import type { Log, Settings } from "@bagback/restore-core";
import { logRulesFrom } from "@bagback/restore-core/aptrust";

const RANKS: Readonly<Record<keyof Log, number>> = { debug: 0, info: 1, warn: 2, error: 3 };

/** One JSON object to a line of standard output, with every secret hidden. */
export function logFrom(settings: Settings): Log {
  const { level: least, hideSecrets, describeError } = logRulesFrom(settings);
  const replacer = (_name: string, value: unknown): unknown =>
    value instanceof Error ? describeError(value) : value;
  const writer = (level: keyof Log) => (fields: object, msg: string) => {
    if (RANKS[level] < RANKS[least]) return;
    const line = JSON.stringify({ level, time: new Date(), ...fields, msg }, replacer);
    process.stdout.write(`${hideSecrets(line)}\n`);
  };
  return { debug: writer("debug"), info: writer("info"), warn: writer("warn"), error: writer("error") };
}
