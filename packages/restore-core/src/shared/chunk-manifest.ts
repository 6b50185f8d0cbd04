// DuraCloud stores a large item as `<id>.dura-chunk-0000`, `-0001` and so on, listed in `<id>.dura-manifest`.
import { escapeXml, find, findAll, findAttribute, textOf, XmlDocument } from "./xml/document.js";

export const CHUNK_MANIFEST_SUFFIX = ".dura-manifest";

export const chunkKeyOf = (id: string, index: number): string =>
  `${id}.dura-chunk-${String(index).padStart(4, "0")}`;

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
    key === chunkKeyOf(contentId ?? "", index);
  if (!contentId || chunks.length === 0 || !chunks.every(isInPlace)) return undefined;
  if (chunks.reduce((sum, chunk) => sum + chunk.size, 0) !== size) return undefined;
  const md5 = /^[\da-f]{32}$/.exec(textOf(find(source, "md5"))?.toLowerCase() ?? "")?.[0];
  return { contentId, mimetype: textOf(find(source, "mimetype")) || undefined, size, md5, chunks };
}

type Sized = { size: number; md5: string };

export function formatChunkManifest(
  item: Sized & { contentId: string; mimetype: string; chunks: readonly Sized[] },
): string {
  const facts = ({ size, md5 }: Sized): string => `<byteSize>${size}</byteSize><md5>${md5}</md5>`;
  const chunks = item.chunks.map((chunk, index) => {
    const key = escapeXml(chunkKeyOf(item.contentId, index));
    return `    <chunk chunkId="${key}" index="${index}">${facts(chunk)}</chunk>\n`;
  });
  return `<?xml version="1.0" encoding="UTF-8"?>
<dur:chunksManifest xmlns:dur="duracloud.org">
  <header schemaVersion="0.2">
    <sourceContent contentId="${escapeXml(item.contentId)}">
      <mimetype>${escapeXml(item.mimetype)}</mimetype>${facts(item)}
    </sourceContent>
  </header>
  <chunks>
${chunks.join("")}  </chunks>
</dur:chunksManifest>
`;
}
