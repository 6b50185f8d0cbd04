import type { Log } from "@bagback/restore-core";
import { formatTime } from "../format.js";
import type { Terminal } from "../terminal.js";

function fieldText([name, value]: [string, unknown]): string {
  return `${name}=${JSON.stringify(value instanceof Error ? value.message : value)}`;
}

/** A line on standard error for each thing that happens, saying when, and to which item or request. */
export function logOf(terminal: Terminal): Log {
  const at = (level: string) => (fields: object, message: string) => {
    const details = Object.entries(fields).filter(([, value]) => value !== undefined);
    terminal.note([formatTime(Date.now()), level, message, ...details.map(fieldText)].join(" "));
  };
  return { debug() {}, info: at("info"), warn: at("warn"), error: at("error") };
}
