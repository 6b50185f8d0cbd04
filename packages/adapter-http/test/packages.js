// A site that holds Archivematica packages, and ways to damage and to ask for them.
import { randomUUID } from "node:crypto";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeBag } from "@bagback/bagit-stream/node";
import { openRecovery } from "@bagback/restore-core/archive";
import { onTestFinished } from "vitest";
import { newSite, ORIGIN, scratch } from "./support.js";

export const PIPELINE = "7d9c1f0e-52b4-4c8a-9e31-0a6f4b2d8c57";
export const NOBODY = "00000000-0000-4000-8000-000000000000";
export const FIELDS = {
  event_reason: "A bad disk",
  pipeline: PIPELINE,
  user_id: 7,
  user_email: "a@example.edu",
};

export async function writePackage({
  uuid = randomUUID(),
  name = "demo",
  extension = "",
  content = "alpha",
} = {}) {
  const path = join(scratch(), `${name}-${uuid}${extension}`);
  const entries = [
    { path: `METS.${uuid}.xml`, content: "<mets/>" },
    { path: "objects/a.txt", content },
  ];
  await writeBag(entries, path, { tags: [{ label: "External-Identifier", value: uuid }] });
  return path;
}

export async function packagesIn(archive) {
  const recovery = await openRecovery(archive);
  onTestFinished(() => recovery.close());
  const locations = await recovery.listLocations();
  const folderOf = (wanted) => locations.find(({ purpose }) => purpose === wanted).path;

  async function add(options) {
    const original = await writePackage(options);
    const aip = await recovery.addPackage(original, { pipeline: PIPELINE });
    const [stored, supplied] = [join(folderOf("AS"), aip.path), join(folderOf("AR"), aip.name)];
    const payload = aip.form === "folder" ? join(stored, "data/objects/a.txt") : stored;
    return {
      ...aip,
      stored,
      supplied,
      payload,
      damage: () => writeFileSync(payload, "alphA"),
      supply: (path = original) => cpSync(path, supplied, { recursive: true }),
    };
  }
  return { recovery, add };
}

export async function newPackageSite(options) {
  const site = await newSite(options);
  const call = (path, { headers, ...init } = {}) => {
    const authorization = `ApiKey max:${site.keys.max}`;
    return site.handler.fetch(
      new Request(ORIGIN + path, { ...init, headers: { authorization, ...headers } }),
    );
  };
  const ask = (uuid, fields = FIELDS, headers = {}) =>
    call(`${options?.basePath ?? ""}/api/v2/file/${uuid}/recover_aip/?format=json`, {
      method: "POST",
      headers: { "content-type": "application/json; charset=utf-8", ...headers },
      body: typeof fields === "string" || Buffer.isBuffer(fields) ? fields : JSON.stringify(fields),
    });
  return { ...site, ...(await packagesIn(site.archive)), call, ask };
}
