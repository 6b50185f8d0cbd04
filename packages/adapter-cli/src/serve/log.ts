import type { Log } from "@bagback/restore-core";
import { formatTime } from "../format.js";
import type { Terminal } from "../terminal.js";

function fieldText([name, value]: [string, unknown]): string {
  // An error without a code is a fault in Bagback, which only its stack can place.
  const shown = value instanceof Error ? ("code" in value ? value.message : value.stack) : value;
  return `${name}=${JSON.stringify(shown)}`;
}

/** A line on standard error for each thing that happens, saying when, and to which item or request. */
export function logOf(terminal: Terminal): Log {
  const at = (level: string) => (fields: object, message: string) => {
    const details = Object.entries(fields).filter(([, value]) => value !== undefined);
    terminal.note([formatTime(Date.now()), level, message, ...details.map(fieldText)].join(" "));
  };
  return { debug() {}, info: at("info"), warn: at("warn"), error: at("error") };
}
