import { StorageError } from "../../../ports/errors.js";
import type { Space } from "../../../ports/snapshot/spaces.js";

function refuse(): never {
  throw new StorageError("DENIED", "An imported snapshot has no space.");
}

/**
 * What a step finds if it looks at an imported snapshot's space: no item, no lock and no DuraCloud. The old
 * bridge let go of the real space long ago, and what that holds now is not this job's to touch.
 */
export const NO_SPACE: Space = {
  keepsProperties: false,
  backend: {
    url: (key) => `unknown:${key}`,
    async *list() {},
    stat: async () => undefined,
    read: async () => refuse(),
    write: async () => refuse(),
    remove: async () => refuse(),
    get uploads(): never {
      return refuse();
    },
  },
};
