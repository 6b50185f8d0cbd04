// Reads and edits an XML document. An edit replaces only the characters of the node that it changes.
// Serializing the DOM instead would respell quotes, references and line ends all through someone else's file.
import type { Attr, Element } from "@xmldom/xmldom";
import { DECLARED_ENCODING, parseXml } from "./parse.js";
import { elementsUnder, isText, type Span, type XmlSource } from "./source.js";

/** Makes text safe in an element or an attribute. What XML 1.0 cannot hold becomes U+FFFD. */
export function escapeXml(text: string): string {
  return text
    .replace(/[^\t\n\r\P{Cc}]|[\p{Surrogate}\ufffe\uffff]/gu, "\ufffd")
    .replace(/[&<>"'\t\n\r]/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** The elements at or under `scope` with this local name, whatever their prefix, in document order. */
export function findAll(scope: Element | undefined, name: string): Element[] {
  const all = scope ? Array.from(elementsUnder(scope), ({ element }) => element) : [];
  return all.filter(({ localName }) => localName === name);
}

export const find = (scope: Element | undefined, name: string): Element | undefined =>
  findAll(scope, name)[0];

export const findAttribute = (element: Element | undefined, name: string): Attr | undefined =>
  [...(element?.attributes ?? [])].find(({ localName }) => localName === name);

/** An element's own text, trimmed, with CDATA and without comments. */
export function textOf(element: Element | undefined): string | undefined {
  const parts = element && [...element.childNodes].filter(isText).map(({ nodeValue }) => nodeValue);
  return parts?.join("").trim();
}

/** Edits show in {@link XmlDocument.toString} only: `root` stays as it was read. Edit each node once at most. */
export class XmlDocument {
  readonly root: Element;
  readonly #source: XmlSource;
  readonly #edits: { span: Span; text: string }[] = [];

  private constructor(source: XmlSource, root: Element) {
    this.#source = source;
    this.root = root;
  }

  /** @throws `XmlError` if the bytes are too large, not in their encoding, or not well-formed. */
  static async parse(bytes: Uint8Array): Promise<XmlDocument> {
    const { source, root } = await parseXml(bytes);
    return new XmlDocument(source, root);
  }

  /** Replaces an element's text, and keeps any comments in it. */
  setText(element: Element, text: string): void {
    const spans = [...element.childNodes].filter(isText).map((node) => this.#source.spanOf(node));
    if (spans.length === 0) this.append(element, escapeXml(text));
    for (const [index, span] of spans.entries())
      this.#edits.push({ span, text: index === 0 ? escapeXml(text) : "" });
  }

  setAttribute(attribute: Attr, value: string): void {
    this.#edits.push({ span: this.#source.valueSpanOf(attribute), text: escapeXml(value) });
  }

  /** Adds well-formed markup as the last content of an element, with the document's own line ends. */
  append(element: Element, markup: string): void {
    const text = this.#source.text.includes("\r\n") ? markup.replaceAll("\n", "\r\n") : markup;
    const endTag = this.#source.endTagOf(element);
    if (endTag === undefined) {
      const end = this.#source.startTagEnd(element);
      this.#edits.push({ span: [end - "/>".length, end], text: `>${text}</${element.tagName}>` });
    } else this.#edits.push({ span: [endTag, endTag], text });
  }

  /** The edited text. It must be saved as UTF-8, which its declaration now says. */
  toString(): string {
    let xml = this.#source.text;
    for (const { span, text } of this.#edits.toSorted((a, b) => a.span[0] - b.span[0]).reverse()) {
      xml = xml.slice(0, span[0]) + text + xml.slice(span[1]);
    }
    return xml.replace(DECLARED_ENCODING, (all, before, name) =>
      /^utf-8$/i.test(name) ? all : `${before}UTF-8`,
    );
  }
}
