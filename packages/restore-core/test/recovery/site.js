// An archive on disk with one package in it, and a server that takes notifications.
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { Archive, openRecovery } from "@bagback/restore-core/archive";
import { onTestFinished } from "vitest";
import { scratch } from "../archive/support.js";
import { bagOf, LETTER, nameOf, PIPELINE, pack, put, QUADS, UUID } from "./packages.js";

export * from "./packages.js";

export const ASKED = {
  package: UUID,
  pipeline: PIPELINE,
  reason: "Bit rot",
  userId: 7,
  userEmail: "a@example.edu",
};
export const DECISION = { reason: "Looks good", admin: "admin" };

export async function emptySite({ replica = false, ...options } = {}) {
  const top = scratch();
  const placement = replica ? { replicas: [{ folder: join(top, "replica") }] } : {};
  const archive = await Archive.init(join(top, "archive"), { ...placement, ...options });
  onTestFinished(() => archive.close());
  const open = async (more) => {
    const opened = await openRecovery(archive, { ...options, ...more });
    onTestFinished(() => opened.close());
    return opened;
  };
  const recovery = await open();
  const fullPath = async ({ location, path }) =>
    `${(await recovery.listLocations()).find(({ uuid }) => uuid === location).path}/${path}`;
  const inbox = (await recovery.listLocations()).find(({ purpose }) => purpose === "AR").path;
  const approve = async (id, more) =>
    recovery.carryOut((await recovery.approve(id, { ...DECISION, ...more })).id);
  const recover = async (asked, more) => approve((await recovery.request({ ...ASKED, ...asked })).id, more);
  return { top, archive, recovery, open, fullPath, inbox, approve, recover };
}

/** The package is added, or with `adopted` lies in a store of its own with nothing on record about its bytes. */
export async function siteWith(form, { adopted = false, files = bagOf(), ...options } = {}) {
  const site = await emptySite(options);
  const { top, recovery, inbox } = site;
  const [name, good] = [nameOf(form), await pack(form, files)];
  if (adopted) {
    put(join(top, "store", QUADS, name), good);
    await recovery.adoptStore({ folder: join(top, "store") }, { pipeline: PIPELINE });
  } else await recovery.addPackage(put(join(top, "incoming", name), good), { pipeline: PIPELINE });
  const stored = await site.fullPath(await recovery.getPackage(UUID));
  const damage = async (changes = { [LETTER]: "Dear arXhivist," }, path = stored) => {
    const objects = await pack(form, { ...files, ...changes });
    put(path, objects);
    return objects;
  };
  return { ...site, name, good, stored, damage, supply: (objects = good) => put(join(inbox, name), objects) };
}

/** `answer(response, count)` replies to each POST. */
export async function receiver(answer = (response) => response.end('{"message":"Noted."}')) {
  const posts = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    answer(response, posts.push({ method, url, headers, body: await json(request) }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { posts, url: `http://127.0.0.1:${server.address().port}/api/recover/results` };
}
