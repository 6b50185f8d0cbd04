import { buffer } from "node:stream/consumers";

export async function* bodyOf(...chunks) {
  for (const chunk of chunks) yield Buffer.from(chunk);
}

export const bytesAt = async (storage, key, options) => buffer((await storage.read(key, options)).body);

export const textAt = async (storage, key, options) => String(await bytesAt(storage, key, options));

export async function collect(rows) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}

export const firstPart = (content) => ({ number: 1, start: 0, end: content.length });

/** An upload whose one part has been written, and the call that completes it. */
export async function staged(storage, key, content, options) {
  const upload = await storage.uploads.begin(key, options);
  const receipt = await storage.uploads.writePart(upload, firstPart(content), bodyOf(content));
  const complete = () => storage.uploads.complete(upload, [receipt], { size: content.length });
  return { upload, receipt, complete };
}
