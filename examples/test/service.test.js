import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { extractBag } from "@bagback/bagit-stream/node";
import { registryContract } from "@bagback/restore-core/testing";
import { describe, expect, test } from "vitest";
import { Catalogue } from "../service/catalogue.js";
import { serve } from "./support.js";

test("the service restores around a damaged copy, and refuses what it does not hold", async () => {
  const { url, out } = await serve("service/server.js");
  const restore = (object) => fetch(`${url}?object=${object}`, { method: "POST" });

  const { repair } = await (await restore("example.edu/letters")).json();

  expect(repair).toEqual([{ store: "primary", path: "data/second.txt" }]);
  expect((await extractBag(join(out, "example.edu/letters.tar"), join(out, "bag"))).status).toBe("valid");
  expect(await readFile(join(out, "bag/data/second.txt"), "utf8")).toBe("The river has frozen.");
  expect((await restore("example.edu/other")).status).toBe(404);
  expect((await fetch(url)).status).toBe(400);
});

describe("the catalogue keeps the registry's contract", () => {
  const row = ({ state, events, ...fields }) => ({
    ...fields,
    withdrawn: state === "deleted",
    history: events,
  });
  const deposit = ({ object, files, events }) => ({
    ...row({ identifier: object.identifier, state: object.state, events }),
    description: object,
    files: files.map(({ copies, ...file }) => row({ ...file, blob: copies[0].key })),
  });
  const make = ({ objects }) => new Catalogue(objects.map(deposit));
  for (const { name, run } of registryContract(make, { pageSize: 1 })) test(name, run);
});
