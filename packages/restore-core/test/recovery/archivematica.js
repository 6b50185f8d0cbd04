// A store that Archivematica is still at work in, and an archive that has adopted it.
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import {
  bagOf,
  emptySite,
  found,
  LETTER,
  nameOf,
  OTHER,
  PIPELINE,
  pack,
  pointerOf,
  put,
  quadsOf,
  UUID,
} from "./site.js";

export const METS = `data/METS.${UUID}.xml`;
export const REINGESTED = bagOf({ [METS]: "<mets>reingestion</mets>", "data/objects/letter.pdf": "%PDF" });

/** What GnuPG wrote for a public key, and for a passphrase. */
export const CIPHERTEXT = Buffer.from(
  "hQEMA8Du8ZaFFFgSAQgAptTE+9r3FEJhQltTa9pAy3rh6UNqs5nyej8mq3UBcwI+GCUzsGlI8Mtt05ntDlxPP7KaiVP5LIgohpToNj00GRWS29QQEM2EGxkxHmfQ9B4IIDYng5Bc4I0HlF1cPwjqXlAcyQmQ7kca4NDow7EfEt58VpphZcJyMtW3F3CYFkc9D/o9bE/QXGxnpjcjk1XXRIxK9Stccj10v83D89IkyI8n8Cn/uWTtLChe6z9sON1x9dAYGE/hY4YHf2JZLYpr/kV8YTzrGkDTw47wzUKlbe2d22hY7Npf48DAlUIg/BGHh2J3rDpA6KxZE3iJDi12fantBIkjzxEMpGESNnmAwtI+AQXZInsJsLg+wI2geF5ROJjtiPYviFdaG2HEC9VzhSypS1zMLhT6B6ZjMDmm1vA+Xr99DocVz1oec33ixrE=",
  "base64",
);
export const SYMMETRIC = Buffer.from(
  "jA0ECQMCqqUqJect7Xv/0jgB5PKJxLoXsTALXtWtln3ljPP32jKYG/q7BnttyLqDzJQsP2y0tckl6h5uMZuPPu5vCBOBKvhO4A==",
  "base64",
);

const DECRYPTION = '<transformFile TRANSFORMTYPE="decryption" TRANSFORMALGORITHM="GPG" TRANSFORMORDER="1"/>';

export const damage = async (site, form, files = bagOf()) =>
  put(site.pathOf(form), await pack(form, { ...files, [LETTER]: "Damaged" }));

export const failedWith = (text) => ({ status: "failed", failure: expect.stringMatching(text) });

/** `replica` is the UUID of the package's replica, if it is to have one. */
export async function livingSite(form, { pointers = true, replica, isEncrypted } = {}) {
  const site = await emptySite();
  const [store, copies, internal] = ["store", "copies", "internal"].map((name) => join(site.top, name));
  for (const folder of [store, copies, internal]) mkdirSync(folder);
  const pathOf = (as = form, uuid = UUID) =>
    join(uuid === UUID ? store : copies, quadsOf(uuid), nameOf(as, uuid));
  const pointerAt = (uuid = UUID) => join(internal, quadsOf(uuid), `pointer.${uuid}.xml`);

  /** Stores a copy as the Storage Service does: a pointer file has the digest of the plaintext. */
  async function lay(files, { as = form, uuid = UUID, isEncrypted = false, copy = replica } = {}) {
    const objects = await pack(as, files);
    put(pathOf(as, uuid), isEncrypted ? { "": CIPHERTEXT } : objects);
    if (as === "folder") return;
    const note = uuid === UUID && copy ? `Replicated by creating replica ${copy}` : "";
    const xml = pointerOf(objects[""], nameOf(as, uuid), { uuid, note });
    put(pointerAt(uuid), { "": isEncrypted ? xml.replace("</mets>", `${DECRYPTION}</mets>`) : xml });
  }

  function remove(uuid = UUID) {
    for (const path of [pathOf(form, uuid), pointerAt(uuid)]) rmSync(path, { recursive: true, force: true });
  }

  const adopt = (more, recovery = site.recovery) =>
    recovery.adoptStore(
      { folder: store },
      {
        pipeline: PIPELINE,
        pointers: pointers ? { folder: internal } : undefined,
        replicas: [{ folder: copies }],
        ...more,
      },
    );

  await lay(bagOf(), { isEncrypted });
  if (replica) await lay(bagOf(), { uuid: OTHER });
  const report = await adopt();
  return {
    ...site,
    ...{ store, report, pathOf, pointerAt, lay, remove, adopt },
    check: () => site.recovery.checkFixity(UUID),
    supply: async (files = bagOf(), as = form) => put(join(site.inbox, nameOf(as)), await pack(as, files)),
    /** Every file of Archivematica's, temporary ones included. */
    everything: () => [store, copies, internal].map(found),
  };
}
