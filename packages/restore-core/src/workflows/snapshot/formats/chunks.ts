// DuraCloud stores a large item as `<id>.dura-chunk-0000`, `-0001` and so on, listed in `<id>.dura-manifest`.
import { find, findAll, findAttribute, textOf, XmlDocument } from "../../../shared/xml/document.js";

export const CHUNK_MANIFEST_SUFFIX = ".dura-manifest";

/** What DuraCloud records of an item that it stores in pieces. */
export interface ChunkManifest {
  contentId: string;
  mimetype: string | undefined;
  size: number;
  /** Undefined if it was not kept. */
  md5: string | undefined;
  /** In order. */
  chunks: { key: string; size: number }[];
}

/**
 * Undefined unless this is a manifest whose chunks are its item's own, and add up to it.
 * @throws `XmlError` if it cannot be read as XML.
 */
export async function parseChunkManifest(bytes: Uint8Array): Promise<ChunkManifest | undefined> {
  const { root } = await XmlDocument.parse(bytes);
  const source = find(root, "sourceContent");
  const contentId = findAttribute(source, "contentId")?.value;
  const size = Number(textOf(find(source, "byteSize")));
  const chunks = findAll(root, "chunk")
    .map((chunk) => ({
      key: findAttribute(chunk, "chunkId")?.value ?? "",
      index: Number(findAttribute(chunk, "index")?.value),
      size: Number(textOf(find(chunk, "byteSize"))),
    }))
    .sort((a, b) => a.index - b.index);
  const isInPlace = ({ key }: { key: string }, index: number): boolean =>
    key === `${contentId}.dura-chunk-${String(index).padStart(4, "0")}`;
  if (!contentId || chunks.length === 0 || !chunks.every(isInPlace)) return undefined;
  if (chunks.reduce((sum, chunk) => sum + chunk.size, 0) !== size) return undefined;
  const md5 = /^[\da-f]{32}$/.exec(textOf(find(source, "md5"))?.toLowerCase() ?? "")?.[0];
  return { contentId, mimetype: textOf(find(source, "mimetype")) || undefined, size, md5, chunks };
}
