import type { PremisEvent } from "../../ports/registry.js";
import type { Runtime } from "../../ports/runtime.js";

/** Makes an event about the object, or about its file at `path`. */
export type EventMaker = (
  type: "ingestion" | "message digest calculation" | "replication" | "deletion" | "recovery",
  about: { path?: string; detail: string; outcomeDetail?: string },
) => PremisEvent;

/** Events of this moment, with the field names of APTrust's. */
export function eventsOf(runtime: Runtime, objectIdentifier: string): EventMaker {
  const time = new Date(runtime.now()).toISOString();
  return (type, { path, detail, outcomeDetail = "" }) => ({
    identifier: runtime.randomId(),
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
