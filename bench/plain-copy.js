// The baseline: the AWS SDK joins the files into one object, with 64 GETs and 4 streamed parts at once, and
// no hashing, tar, registry or queue. It runs as a child of the benchmark.
import { Readable } from "node:stream";
import * as aws from "@aws-sdk/client-s3";

const [PART_BYTES, PARTS, READS] = [32 * 1024 * 1024, 4, 64];

async function copy({ clientOptions, from, to, keys, size }) {
  const client = new aws.S3Client({
    ...clientOptions,
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
    requestHandler: { httpAgent: { maxSockets: PARTS + READS } },
  });
  const upload = { ...to, UploadId: (await client.send(new aws.CreateMultipartUploadCommand(to))).UploadId };
  const get = (Key) => client.send(new aws.GetObjectCommand({ Bucket: from, Key }));

  async function* joined(partKeys) {
    const ahead = [];
    for (const key of partKeys) {
      if (ahead.push(get(key)) === READS / PARTS) yield* (await ahead.shift()).Body;
    }
    for (const reply of ahead) yield* (await reply).Body;
  }

  const perPart = Math.ceil(PART_BYTES / size);
  const Parts = [];
  let next = 0;
  async function sendParts() {
    for (let index = next++; index * perPart < keys.length; index = next++) {
      const partKeys = keys.slice(index * perPart, (index + 1) * perPart);
      const part = { PartNumber: index + 1, ContentLength: partKeys.length * size };
      const Body = Readable.from(joined(partKeys), { objectMode: false });
      const { ETag } = await client.send(new aws.UploadPartCommand({ ...upload, ...part, Body }));
      Parts[index] = { PartNumber: part.PartNumber, ETag };
    }
  }
  await Promise.all(Array.from({ length: PARTS }, sendParts));
  await client.send(new aws.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
  client.destroy();
}

process.on("message", (job) => copy(job).then(() => process.send("done")));
process.send("ready");
