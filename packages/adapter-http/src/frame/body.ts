import type { Ctx } from "./feature.js";
import { Refusal } from "./refusal.js";

export const BODY_LIMIT = 256 * 1024;

const bodies = new WeakMap<Request, Promise<string>>();

/** A byte-order mark outranks the declared charset. Nothing is guessed, so that no text is spoiled. */
function decode(bytes: Buffer, contentType = ""): string {
  const marked = { fffe: "utf-16le", feff: "utf-16be", efbb: "utf-8" }[bytes.toString("hex", 0, 2)];
  const encoding = marked ?? /charset="?([\w-]+)/i.exec(contentType)?.[1] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Refusal(
      400,
      `The body is not ${encoding}. It must be UTF-8, or have its charset named in Content-Type.`,
    );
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

/** Gives a field of a posted form. One that was not sent is empty. */
export type Fields = (name: string) => string;

export async function readForm(c: Ctx): Promise<Fields> {
  const fields = new URLSearchParams(await bodyText(c));
  return (field) => fields.get(field)?.replaceAll("\r\n", "\n") ?? "";
}
