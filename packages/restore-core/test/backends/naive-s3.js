// A small S3 server that stores each request's body as it came, `aws-chunked` framing included.
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

const etagOf = (bytes) => `"${createHash("md5").update(bytes).digest("hex")}"`;
const tag = (name, ...content) => `<${name}>${content.join("")}</${name}>`;
const metadataIn = (headers) => Object.entries(headers).filter(([name]) => name.startsWith("x-amz-meta-"));

/** `alter` changes the body of a single write. Objects are kept by their path, such as `/bucket/key`. */
export async function naiveS3({ listsParts = true, alter = (bytes) => bytes } = {}) {
  const [objects, uploads, requests] = [new Map(), new Map(), []];

  function answerUpload(method, path, query, body) {
    const id = query.get("uploadId");
    const upload = uploads.get(id);
    if (!upload) return { status: 404, body: tag("Error", tag("Code", "NoSuchUpload")) };
    if (method === "PUT") {
      upload.parts[query.get("partNumber")] = body;
      return { headers: { etag: etagOf(body) } };
    }
    if (method === "GET") {
      if (!listsParts) return { status: 403, body: tag("Error", tag("Code", "AccessDenied")) };
      const parts = upload.parts.map((part, number) =>
        tag("Part", tag("PartNumber", number), tag("ETag", etagOf(part)), tag("Size", part.length)),
      );
      return { body: tag("ListPartsResult", ...parts) };
    }
    uploads.delete(id);
    if (method === "DELETE") return { status: 204 };
    objects.set(path, { bytes: Buffer.concat(upload.parts.flat()), metadata: upload.metadata });
    return { body: tag("CompleteMultipartUploadResult", tag("ETag", etagOf(objects.get(path).bytes))) };
  }

  function answer({ method, url, headers }, body) {
    const { pathname: path, searchParams: query } = new URL(url, "http://localhost");
    if (/^\/[^/]+\/?$/.test(path)) return { body: tag("ListBucketResult", tag("IsTruncated", false)) };
    if (query.has("uploadId")) return answerUpload(method, path, query, body);
    if (query.has("uploads")) {
      const id = randomUUID();
      uploads.set(id, { parts: [], metadata: metadataIn(headers) });
      return { body: tag("InitiateMultipartUploadResult", tag("UploadId", id)) };
    }
    if (method === "DELETE") {
      objects.delete(path);
      return { status: 204 };
    }
    if (method === "PUT") objects.set(path, { bytes: alter(body), metadata: metadataIn(headers) });
    const { bytes, metadata } = objects.get(path) ?? {};
    if (!bytes) return { status: 404, body: tag("Error", tag("Code", "NoSuchKey")) };
    if (method === "PUT") return { headers: { etag: etagOf(bytes) } };
    const about = { etag: etagOf(bytes), "content-length": bytes.length, ...Object.fromEntries(metadata) };
    return { headers: about, body: bytes };
  }

  const server = createServer(async (request, response) => {
    requests.push(request.method);
    const { status = 200, headers, body } = answer(request, await buffer(request));
    response.writeHead(status, headers).end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { endpoint: `http://127.0.0.1:${server.address().port}`, objects, uploads, requests };
}
