import { textOf, unescaped } from "../../../shared/xml.js";

export const CHUNK_MANIFEST_SUFFIX = ".dura-manifest";
/** Ten thousand chunks with the longest of ids stay below this. */
export const MAX_CHUNK_MANIFEST_BYTES: number = 16 * 1024 * 1024;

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

/** From each start tag with this name up to the next. The format is too flat to need more. */
const sections = (xml: string, name: string): string[] =>
  xml.split(new RegExp(`<(?:\\w+:)?${name}(?=\\s)`)).slice(1);

function attribute(xml: string, name: string): string | undefined {
  const [, double, single] = new RegExp(`\\s${name}\\s*=\\s*(?:"([^"<]*)"|'([^'<]*)')`).exec(xml) ?? [];
  const value = double ?? single;
  return value && unescaped(value);
}

/** Undefined unless this is a manifest whose chunks are its item's own, and add up to it. */
export function parseChunkManifest(xml: string): ChunkManifest | undefined {
  const source = sections(xml, "sourceContent")[0]?.split(/<\/(?:\w+:)?sourceContent/)[0] ?? "";
  const contentId = attribute(source, "contentId");
  const size = Number(textOf(source, "byteSize"));
  const chunks = sections(xml, "chunk")
    .map((chunk) => ({
      key: attribute(chunk, "chunkId") ?? "",
      index: Number(attribute(chunk, "index")),
      size: Number(textOf(chunk, "byteSize")),
    }))
    .sort((a, b) => a.index - b.index);
  const isInPlace = ({ key }: { key: string }, index: number): boolean =>
    key === `${contentId}.dura-chunk-${String(index).padStart(4, "0")}`;
  if (!contentId || chunks.length === 0 || !chunks.every(isInPlace)) return undefined;
  if (chunks.reduce((sum, chunk) => sum + chunk.size, 0) !== size) return undefined;
  const md5 = /^[\da-f]{32}$/.exec(textOf(source, "md5")?.toLowerCase() ?? "")?.[0];
  return { contentId, mimetype: textOf(source, "mimetype") || undefined, size, md5, chunks };
}
