import type { PremisEvent } from "../../ports/registry.js";

/** Makes an event about the object, or about its file at `path`. */
export type EventMaker = (
  type: "ingestion" | "message digest calculation" | "replication" | "deletion" | "recovery",
  about: { path?: string; detail: string; outcomeDetail?: string },
) => PremisEvent;

/**
 * Events of one moment, with the field names of APTrust's. Their ids count up from `seed`, a new UUID, so a
 * second maker gives the same events again, and a million of them need not be held.
 */
export function eventsOf({ seed, at }: { seed: string; at: number }, objectIdentifier: string): EventMaker {
  const time = new Date(at).toISOString();
  let serial = Number.parseInt(seed.slice(-12), 16) || 0;
  const nextId = (): string => seed.slice(0, -12) + (++serial % 2 ** 48).toString(16).padStart(12, "0");
  return (type, { path, detail, outcomeDetail = "" }) => ({
    identifier: nextId(),
    event_type: type,
    date_time: time,
    detail,
    outcome: "Success",
    outcome_detail: outcomeDetail,
    agent: "Bagback",
    intellectual_object_identifier: objectIdentifier,
    generic_file_identifier: path === undefined ? "" : `${objectIdentifier}/${path}`,
  });
}
