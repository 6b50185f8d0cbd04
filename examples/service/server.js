// A service that restores from its own catalogue: node examples/service/server.js OUT [PORT]
import { mkdir, readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { restoreBag } from "@bagback/restore-core";
import { DiskStorage } from "@bagback/restore-core/fs";
import { nodeRuntime } from "@bagback/restore-core/node";
import { Catalogue } from "./catalogue.js";

const STATUSES = { UNKNOWN_IDENTIFIER: 404, DELETED: 410, BUSY: 409, OCCUPIED: 409, AWAITING_THAW: 202 };
const [out = "restored", port = 8080] = process.argv.slice(2);
const sample = (name) => join(import.meta.dirname, "sample", name);

await mkdir(out, { recursive: true });
const services = {
  registry: new Catalogue(JSON.parse(await readFile(sample("catalogue.json"), "utf8"))),
  stores: { primary: new DiskStorage(sample("primary")), replica: new DiskStorage(sample("replica")) },
  destination: new DiskStorage(out),
  ifOccupied: "refuse",
  runtime: nodeRuntime,
};

const server = createServer(async (request, response) => {
  const reply = (status, body) =>
    response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
  const identifier = URL.parse(request.url, "http://localhost")?.searchParams.get("object");
  if (request.method !== "POST" || !identifier) return reply(400, { message: "POST /?object=IDENTIFIER" });

  const hangUp = new AbortController();
  response.on("close", () => hangUp.abort());
  try {
    // The default key is the bag's name alone, which two depositors may share.
    const key = `${identifier}.tar`;
    const { url, badCopies } = await restoreBag({ ...services, identifier, key, signal: hangUp.signal });
    reply(200, { url, repair: badCopies.map(({ store, path }) => ({ store, path })) });
  } catch ({ code, message }) {
    reply(STATUSES[code] ?? 500, { code, message });
  }
});
server.listen(port, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}/`));
