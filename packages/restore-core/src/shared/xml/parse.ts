// Turns bytes into a DOM with xmldom, and refuses whatever is not well-formed XML 1.0.
// xmldom opens no file or URL, and expands only XML's five built-in entities.
import { decodeText, printable } from "@bagback/bagit-stream";
import type { Document, Element } from "@xmldom/xmldom";
import { MiB } from "../bytes.js";
import { clip } from "../text.js";
import { elementsUnder, isText, XmlSource } from "./source.js";

/** A chunk manifest of 10,000 chunks with the longest ids stays below all these limits. */
export const MAX_XML_BYTES: number = 16 * MiB;
/** Counts tags and attributes, since each costs the DOM far more memory than its few bytes. */
const MAX_MARKUP = 200_000;
/** xmldom's time can grow with the square of either of these. */
const MAX_NAMESPACES = 5000;
const MAX_COMMENTS = 1000;
const MAX_DEPTH = 200;

const MAX_DETAIL_BYTES = 200;
const DECLARATION_BYTES = 256;

/** Matches up to the encoding's name in an XML declaration, and then that name. */
export const DECLARED_ENCODING: RegExp = /^(<\?xml\s[^>]*?encoding\s*=\s*["'])([^"']+)/;
const FORBIDDEN_CHARACTER = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;

/** Why some XML was refused. The message has no subject, so that the caller can put the file's name first. */
export class XmlError extends Error {}

function malformed(line: number, detail: string): XmlError {
  const where = line > 0 ? ` near line ${line}` : "";
  return new XmlError(`is not well-formed XML${where}: ${printable(clip(detail, MAX_DETAIL_BYTES))}`);
}

/** A byte-order mark outranks the declared encoding, and the default is UTF-8. Nothing is guessed. */
function decode(bytes: Uint8Array): string {
  const head = String.fromCharCode(...bytes.subarray(0, DECLARATION_BYTES));
  if (head.startsWith("\xff\xfe\0\0") || head.startsWith("\0\0"))
    throw new XmlError("starts with NUL bytes, so it is damaged or in UTF-32, which Bagback does not read");
  const declared = DECLARED_ENCODING.exec(head)?.[2];
  const { text, misfit } = decodeText(bytes, declared);
  if (!misfit) return text;
  const declares = declared ? `declares the encoding ${printable(declared)}` : "declares no encoding";
  throw new XmlError(`${declares}, and line ${misfit.line} is not valid ${misfit.expected}`);
}

function requireAtMost(limit: number, what: string, pattern: RegExp, text: string): void {
  let count = 0;
  for (const _ of text.matchAll(pattern)) {
    if (++count > limit) throw new XmlError(`has more than ${limit} ${what}`);
  }
}

/** xmldom would read such declarations, slowly, and then ignore what they say. */
function refuseInternalDtd(text: string): void {
  const prologItem = /\s+|<\?.*?\?>|<!--.*?-->/sy;
  let end = 0;
  while (prologItem.test(text)) end = prologItem.lastIndex;
  if (/^<!DOCTYPE[^>["']*(?:(?:"[^"]*"|'[^']*')[^>["']*){0,2}\[/.test(text.slice(end)))
    throw new XmlError("has a DOCTYPE that declares entities or other markup, which Bagback does not expand");
}

/** Loaded at first use: it takes about 25 ms, and few commands meet any XML. */
let xmldom: Promise<typeof import("@xmldom/xmldom")> | undefined;

async function buildDom(text: string): Promise<Document> {
  xmldom ??= import("@xmldom/xmldom");
  const { DOMParser } = await xmldom;
  let refusal: XmlError | undefined;
  const parser = new DOMParser({
    // The default is XML 1.1's rule, which would also turn U+0085 and U+2028 in a name into line breaks.
    normalizeLineEndings: (source) => source.replace(/\r\n?/g, "\n"),
    // Left to itself, xmldom carries on after most errors and guesses what was meant.
    onError(level, message, { locator }) {
      if (level === "warning" && message.startsWith("Unicode replacement character")) return;
      refusal ??= malformed(locator.lineNumber, message);
      throw refusal;
    },
  });
  try {
    return parser.parseFromString(text, "application/xml");
  } catch (error) {
    throw refusal ?? error;
  }
}

/** Checks an attribute's value or a run of text as it is written in the file. */
function checkReferences(source: XmlSource, start: number, end: number): void {
  const references = source.text.slice(start, end).matchAll(/&(?:#x([\da-fA-F]+);|#(\d+);|\w+;)?/g);
  for (const { 0: reference, 1: hex, 2: decimal, index } of references) {
    if (reference === "&") throw malformed(source.lineAt(start + index), "an & must be written as &amp;");
    if (!hex && !decimal) continue;
    const code = hex ? Number.parseInt(hex, 16) : Number(decimal);
    if (code > 0x10ffff || FORBIDDEN_CHARACTER.test(String.fromCodePoint(code)))
      throw malformed(source.lineAt(start + index), `${reference} is no character that XML allows`);
  }
}

/** Refuses the faults that xmldom lets pass, and that other readers of the same file would stop at. */
function checkWellFormed(source: XmlSource, root: Element): void {
  for (const { element, depth } of elementsUnder(root)) {
    if (depth > MAX_DEPTH) throw new XmlError(`has elements nested more than ${MAX_DEPTH} deep`);
    for (const attribute of element.attributes) checkReferences(source, ...source.valueSpanOf(attribute));
    for (const node of element.childNodes) {
      if (!isText(node) || node.nodeType === node.CDATA_SECTION_NODE) continue;
      const [start, end] = source.spanOf(node);
      checkReferences(source, start, end);
      if (source.text.slice(start, end).replaceAll("<![CDATA[]]>", " ").includes("]]>"))
        throw malformed(source.lineAt(start), "]]> ends no CDATA section");
    }
  }
  const stray = source.strayEndTagAfter(root);
  if (stray !== undefined) throw malformed(source.lineAt(stray), "an end tag follows the root element");
}

/** @throws {@link XmlError} */
export async function parseXml(bytes: Uint8Array): Promise<{ source: XmlSource; root: Element }> {
  if (bytes.length > MAX_XML_BYTES) throw new XmlError(`is larger than ${MAX_XML_BYTES / MiB} MiB`);
  const text = decode(bytes);
  requireAtMost(MAX_MARKUP, "tags and attributes", /<|=\s*["']/g, text);
  requireAtMost(MAX_NAMESPACES, "namespace declarations", /\sxmlns/g, text);
  requireAtMost(MAX_COMMENTS, "comments and processing instructions", /<!--|<\?/g, text);
  refuseInternalDtd(text);
  const source = new XmlSource(text);
  const forbidden = FORBIDDEN_CHARACTER.exec(text);
  if (forbidden) {
    const code = forbidden[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
    throw malformed(source.lineAt(forbidden.index), `U+${code} is no character that XML allows`);
  }
  const root = (await buildDom(text)).documentElement as Element;
  checkWellFormed(source, root);
  return { source, root };
}
