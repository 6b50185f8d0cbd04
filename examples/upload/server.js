// Validates each uploaded tar as it arrives, and keeps the valid ones: node examples/upload/server.js OUT [PORT]
import { randomUUID } from "node:crypto";
import { mkdir, open, rename, rm } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { validateBag } from "@bagback/bagit-stream/node";

const [out = "accepted", port = 8080] = process.argv.slice(2);

/** Saves each chunk on its way to the validator, so that the bag kept is the bag checked. */
async function* saving(request, file) {
  // A bag can be refused before its end, and the reply still needs the connection.
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    await file.appendFile(chunk);
    yield chunk;
  }
}

async function receive(request) {
  const id = randomUUID();
  const partial = join(out, `${id}.partial`);
  const file = await open(partial, "ax");
  try {
    const { valid, findings } = await validateBag(saving(request, file));
    if (!valid) return [422, { findings }];
    // Validation stops at the tar's end, but a gzip is whole only with all that follows.
    await file.appendFile(request);
    await file.sync();
    await rename(partial, join(out, id));
    return [201, { id, findings }];
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}

await mkdir(out, { recursive: true });
const server = createServer({ requestTimeout: 0 }, async (request, response) => {
  const [status, body] = await receive(request).catch(({ message }) => [500, { message }]);
  request.resume();
  response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
});
server.listen(port, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}/`));
