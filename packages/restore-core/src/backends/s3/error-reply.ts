// Reads the XML error documents that S3 sends, for the requests that bypass the SDK's own parsing.
import type { Element } from "@xmldom/xmldom";
import type { RawReply } from "./connection-pool.js";
import type { VendorError } from "./errors.js";

const MAX_ERROR_BYTES = 64 * 1024;
const CRLF = "\r\n";

/** The root element, or undefined if `text` is not XML. The parser is loaded by the first error. */
async function parseXml(text: string): Promise<Element | undefined> {
  const { DOMParser } = await import("@xmldom/xmldom");
  // Without a handler, the parser prints every flaw that it recovers from.
  const parser = new DOMParser({ onError() {} });
  try {
    return parser.parseFromString(text.trim(), "text/xml").documentElement ?? undefined;
  } catch {
    return undefined;
  }
}

/** Whether the body of a 200 reply is an error document, whole or cut short. S3 sends such replies. */
export async function isErrorDocument(body: Buffer): Promise<boolean> {
  // Spares a listing from being parsed twice, once here and once by the SDK.
  if (!body.includes("<Error")) return false;
  const text = body.toString().trim();
  const root = await parseXml(text);
  return root ? root.localName === "Error" : text.startsWith("<");
}

/** Turns an error reply into an error shaped like the SDK's, so that both are classified alike. */
export async function errorFromReply(status: number | undefined, body: Buffer): Promise<VendorError> {
  const root = await parseXml(body.toString());
  const field = (name: string): string | undefined =>
    root?.getElementsByTagName(name).item(0)?.textContent?.trim();
  return Object.assign(new Error(field("Message") ?? "The reply is not S3's."), {
    name: field("Code") ?? (body.length === 0 ? "Unknown" : "Error"),
    $metadata: { httpStatusCode: status },
  });
}

/** Removes the framing of `Transfer-Encoding: chunked`. Undefined until the last chunk has arrived. */
function decodeChunked(framed: Buffer): Buffer | undefined {
  const chunks: Buffer[] = [];
  for (let position = 0; ; ) {
    const lineEnd = framed.indexOf(CRLF, position);
    if (lineEnd < 0) return undefined;
    const size = Number.parseInt(framed.toString("latin1", position, lineEnd), 16);
    // A line that is not a size ends the body too, since nothing after it can be decoded.
    if (!(size > 0)) return Buffer.concat(chunks);
    const start = lineEnd + CRLF.length;
    chunks.push(framed.subarray(start, start + size));
    position = start + size + CRLF.length;
  }
}

/**
 * Reads the body of an error reply from a bare socket. It stops at 64 KiB. It rejects if the
 * connection breaks midway, so that the call is retried instead of being judged by its status alone.
 */
export function readErrorBody(reply: RawReply): Promise<Buffer> {
  const isChunked = reply.header("transfer-encoding") !== undefined;
  const endsAtClose = !isChunked && reply.length === undefined;
  let received = Buffer.alloc(0);
  return new Promise((resolve, reject) => {
    reply.flow({
      data(chunk) {
        received = Buffer.concat([received, chunk]);
        const decoded = isChunked ? decodeChunked(received) : undefined;
        if (decoded || received.length > MAX_ERROR_BYTES) resolve(decoded ?? received);
      },
      end: () => resolve(received),
      fail: (cause) => (endsAtClose ? resolve(received) : reject(cause)),
    });
  });
}
