// Bags the objects under a prefix into a tar in another bucket, with no disk in between.
import { createBag } from "@bagback/bagit-stream/node";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";

const PART_BYTES = 16 * 2 ** 20;

const [from, prefix, to, name] = process.argv.slice(2);
if (!name) {
  console.error("Usage: node examples/s3-to-s3/bag.js FROM_BUCKET PREFIX/ TO_BUCKET NAME");
  process.exit(2);
}
const client = createS3Client({ region: process.env.AWS_REGION, endpoint: process.env.AWS_ENDPOINT_URL });
const source = new S3Storage({ client, bucket: from, prefix });
const destination = new S3Storage({ client, bucket: to });
const { uploads } = destination;
if (await destination.stat(`${name}.tar`)) {
  console.error(`${destination.url(`${name}.tar`)} exists already. Choose another name.`);
  process.exit(1);
}

async function* payload() {
  for await (const { key, size, modifiedAt } of source.list("")) {
    if (key === "" || (key.endsWith("/") && size === 0)) continue; // a folder's marker
    yield {
      path: key,
      size,
      mtime: new Date(modifiedAt),
      content: async () => (await source.read(key)).body,
    };
  }
}

/** Gathers chunks into parts that are large enough for S3. */
async function* partsOf(chunks) {
  let [part, size] = [[], 0];
  for await (const chunk of chunks) {
    part.push(chunk);
    size += chunk.length;
    if (size < PART_BYTES) continue;
    yield Buffer.concat(part);
    [part, size] = [[], 0];
  }
  if (size > 0) yield Buffer.concat(part);
}

const bag = createBag(payload(), { name, algorithms: ["sha256"] });
const upload = await uploads.begin(`${name}.tar`);
try {
  const receipts = [];
  let size = 0;
  for await (const part of partsOf(bag)) {
    const place = { number: receipts.length + 1, start: size, end: size + part.length };
    receipts.push(await uploads.writePart(upload, place, ReadableStream.from([part])));
    size = place.end;
  }
  await uploads.complete(upload, receipts, { size });
  console.log(`s3://${to}/${upload.key} holds ${bag.summary.payload.files} files.`);
} catch (error) {
  await uploads.abort(upload);
  throw error;
} finally {
  client.destroy();
}
