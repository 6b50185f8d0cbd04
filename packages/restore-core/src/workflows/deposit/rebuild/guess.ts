import type { ObjectChange } from "../../../ports/registry-writer.js";
import type { Runtime } from "../../../ports/runtime.js";
import { eventsOf } from "../events.js";
import type { PlacedObject } from "./match.js";

/** The record of an object, or of its latest version, from nothing but the metadata of its files. */
export function guessedChange(
  { identifier, description, files }: PlacedObject,
  runtime: Runtime,
): ObjectChange {
  const event = eventsOf({ seed: runtime.randomId(), at: runtime.now() }, identifier);
  const detail = "Computed from the stored bytes, with nothing to check them against";
  return {
    object: {
      ...description,
      identifier,
      name: identifier.slice(identifier.indexOf("/") + 1),
      state: "active",
    },
    files: files.map(({ path, size, digests, copies, computed }) => ({
      path,
      size,
      digests,
      state: "active",
      copies: copies.map(({ source, key }) => ({ store: source.name, key })),
      events: computed && [
        event("message digest calculation", { path, detail, outcomeDetail: `sha256:${digests.sha256}` }),
      ],
    })),
    events: [
      event("recovery", { detail: "Rebuilt the record from stored metadata. Earlier events are lost" }),
    ],
  };
}
