// Rules for the fault proxy that make the server behind it behave as some provider does.
//
//   proxy.add(idleLimit(200));
import { sendError } from "./fault-proxy.js";

/** AWS refuses an upload whose body is silent for 20 seconds. The log's entry gains the fault `idle`. */
export const idleLimit = (idleMs = 20_000) => ({ method: "PUT", idleMs });

/** R2 and GCS unzip an object stored with `Content-Encoding: gzip`, unless the request accepts gzip. */
export const unzipsObjects = () => ({ when: ({ method }) => /^(GET|HEAD)$/.test(method), unzip: true });

const refusing = (when, status, code, message) => ({
  when,
  respond: (_, response) => sendError(response, status, code, { message }),
});

/** GCS and OVH are reported to refuse the headers that carry a CRC32. `only` narrows that, as to `/trailer/`. */
export const refusesChecksums = (only = /checksum|trailer/) =>
  refusing(
    ({ headers }) => Object.keys(headers).some((name) => only.test(name)),
    400,
    "InvalidArgument",
    "Unsupported header received for this API call.",
  );

const isConditional = ({ method, headers }) =>
  /^(PUT|DELETE)$/.test(method) && ("if-match" in headers || "if-none-match" in headers);

/** B2 has no conditional writes. */
export const refusesConditions = () =>
  refusing(
    isConditional,
    501,
    "NotImplemented",
    "A header you provided implies functionality that is not implemented",
  );

/** GCS reports success whatever the condition. This only says so, and writes nothing. */
export const ignoresConditions = () => ({
  when: (request) => request.method === "PUT" && isConditional(request),
  respond: (request, response) =>
    request.resume().on("end", () => response.writeHead(200, { etag: '"new"' }).end()),
});

/** R2 completes an upload only if all parts but the last have one size, and the last is no larger. */
export function wantsEqualParts() {
  const uploads = new Map();
  return {
    path: "uploadId=",
    respond({ method, url, headers }, response) {
      const query = new URLSearchParams(url.split("?")[1]);
      const sizes = uploads.get(query.get("uploadId")) ?? [];
      uploads.set(query.get("uploadId"), sizes);
      if (method === "PUT")
        sizes[query.get("partNumber") - 1] = Number(
          headers["x-amz-decoded-content-length"] ?? headers["content-length"],
        );
      const areEqual = sizes.slice(0, -1).every((size) => size === sizes[0]) && !(sizes.at(-1) > sizes[0]);
      if (method !== "POST" || areEqual) return false;
      return sendError(response, 400, "InvalidPart", {
        message: "All non-trailing parts must have the same length.",
      });
    },
  };
}

/** AWS refuses a request to a requester-pays bucket unless a signed header agrees to pay. */
export const requesterPays = () =>
  refusing(
    ({ headers }) =>
      headers["x-amz-request-payer"] !== "requester" ||
      !headers.authorization.includes("x-amz-request-payer"),
    403,
    "AccessDenied",
    "Access Denied",
  );

/** AWS answers a request that is signed for another region with a redirect that names the right one. */
export const livesInRegion = (region) => ({
  when: ({ headers }) => !headers.authorization.includes(`/${region}/s3/`),
  respond(_, response) {
    response.setHeader("x-amz-bucket-region", region);
    sendError(response, 301, "PermanentRedirect", {
      message: "The bucket must be addressed using the specified endpoint.",
    });
  },
});
