import { isUtf8 } from "node:buffer";
import type { Ctx } from "./feature.js";
import { Refusal } from "./refusal.js";

export const BODY_LIMIT = 256 * 1024;

const bodies = new WeakMap<Request, Promise<string>>();

const charsetIn = (contentType = ""): string | undefined => /charset="?([\w-]+)/i.exec(contentType)?.[1];

/** Throws unless the bytes are in this encoding. */
function decodeAs(encoding: string, bytes: Uint8Array): string {
  const decoder = new TextDecoder(encoding, { fatal: true });
  // Unless they stream, some Node releases read the quotes and dashes of windows-1252 as control characters.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

function notIn(encoding: string): Refusal {
  return new Refusal(
    400,
    `The body is not ${encoding}. It must be UTF-8, or have its charset named in Content-Type.`,
  );
}

/** A byte-order mark outranks the declared charset. Nothing is guessed, so that no text is spoiled. */
function decode(bytes: Buffer, contentType = ""): string {
  const marked = { fffe: "utf-16le", feff: "utf-16be", efbb: "utf-8" }[bytes.toString("hex", 0, 2)];
  const encoding = marked ?? charsetIn(contentType) ?? "utf-8";
  try {
    return decodeAs(encoding, bytes);
  } catch {
    throw notIn(encoding);
  }
}

async function readWithinLimit(c: Ctx): Promise<string> {
  const tooLarge = (): Refusal => {
    // Otherwise the rest would have to be read, to find the next request.
    c.header("Connection", "close");
    return new Refusal(413, `A request's body may have at most ${BODY_LIMIT / 1024} KiB.`);
  };
  if (Number(c.req.header("Content-Length")) > BODY_LIMIT) throw tooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of c.req.raw.body?.values({ preventCancel: true }) ?? []) {
    size += chunk.length;
    if (size > BODY_LIMIT) throw tooLarge();
    chunks.push(chunk);
  }
  return decode(Buffer.concat(chunks), c.req.header("Content-Type"));
}

/** The request's body. All routes read it through here, which holds them to the size limit. */
export function bodyText(c: Ctx): Promise<string> {
  const body = bodies.get(c.req.raw) ?? readWithinLimit(c);
  bodies.set(c.req.raw, body);
  return body;
}

/**
 * The fields of a URL-encoded form that another program sent. Its escapes stand for bytes in the declared
 * charset. Forms seldom declare one, so escapes that are not UTF-8 are then read as windows-1252.
 */
export function parseForm(text: string, contentType?: string): Record<string, string> {
  const declared = charsetIn(contentType);
  const bytesOf = (escaped: string): Buffer =>
    Buffer.from(
      escaped.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
      "latin1",
    );
  const isUtf8Form = isUtf8(bytesOf(text.replace(/[^ -~]/g, "")));
  const encoding = declared ?? (isUtf8Form ? "utf-8" : "windows-1252");
  // Letters are taken along, since in some charsets one can be the second byte of a character.
  const unescaped = (part: string): string =>
    part.replaceAll("+", " ").replace(/%[0-9a-f]{2}[ -~]*/gi, (run) => decodeAs(encoding, bytesOf(run)));
  try {
    const pairs = text.split("&").map((pair) => pair.split(/=(.*)/s));
    return Object.fromEntries(pairs.map(([name = "", value = ""]) => [unescaped(name), unescaped(value)]));
  } catch {
    throw notIn(encoding);
  }
}

/** Gives a field of a posted form. One that was not sent is empty. */
export type Fields = (name: string) => string;

export async function readForm(c: Ctx): Promise<Fields> {
  const fields = new URLSearchParams(await bodyText(c));
  return (field) => fields.get(field)?.replaceAll("\r\n", "\n") ?? "";
}
