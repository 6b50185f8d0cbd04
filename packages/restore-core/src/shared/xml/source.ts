// Finds where the nodes of a parsed document lie in its text. xmldom records only where each one starts.
import type { Attr, Element, Node } from "@xmldom/xmldom";

/** From `start` up to, but not including, `end`. */
export type Span = [start: number, end: number];

/** By DOM node type: CDATA, instructions and comments, any of which may hold a `</` that is no tag. */
const DELIMITERS: Record<number, string[]> = { 4: ["<![CDATA[", "]]>"], 7: ["<?", "?>"], 8: ["<!--", "-->"] };
const START_TAG = /<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>/y;

export const isElement = (node: Node): node is Element => node.nodeType === node.ELEMENT_NODE;

/** True of CDATA too, which is only another way to write text. */
export const isText = (node: Node): boolean =>
  node.nodeType === node.TEXT_NODE || node.nodeType === node.CDATA_SECTION_NODE;

/** `root` and every element within it, in document order. */
export function* elementsUnder(root: Element): Generator<{ element: Element; depth: number }> {
  const pending = [{ element: root, depth: 0 }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    yield next;
    for (let child = next.element.lastChild; child; child = child.previousSibling) {
      if (isElement(child)) pending.push({ element: child, depth: next.depth + 1 });
    }
  }
}

/** A document's text. The nodes given to it must have been parsed from this text. */
export class XmlSource {
  readonly text: string;
  readonly #lineStarts = [0];

  constructor(text: string) {
    this.text = text;
    for (let at = 0; at < text.length; at++) {
      if (text[at] === "\n" || (text[at] === "\r" && text[at + 1] !== "\n")) this.#lineStarts.push(at + 1);
    }
  }

  lineAt(offset: number): number {
    return this.#lineStarts.findLastIndex((start) => start <= offset) + 1;
  }

  /** A text or CDATA node, with its markup. */
  spanOf(node: Node): Span {
    const end = node.nextSibling ? this.#startOf(node.nextSibling) : this.#endTagAfter(node);
    return [this.#startOf(node), end];
  }

  /** What lies between an attribute's quotes. */
  valueSpanOf(attribute: Attr): Span {
    const quote = this.#startOf(attribute);
    return [quote + 1, this.text.indexOf(this.text.charAt(quote), quote + 1)];
  }

  /** Just past the `>` of an element's start tag. */
  startTagEnd(element: Element): number {
    START_TAG.lastIndex = this.#startOf(element);
    START_TAG.test(this.text);
    return START_TAG.lastIndex;
  }

  /** Where an element's end tag starts. Undefined if it is written as `<name/>`. */
  endTagOf(element: Element): number | undefined {
    if (element.lastChild) return this.#endTagAfter(element.lastChild);
    const inside = this.startTagEnd(element);
    return this.text.charAt(inside - 2) === "/" ? undefined : this.text.indexOf("</", inside);
  }

  /** Where an end tag follows the root's own, outside any comment or instruction. */
  strayEndTagAfter(root: Element): number | undefined {
    for (let node: Node | null = root; node; node = node.nextSibling) {
      const at = this.#endTagAfter(node);
      if (at >= 0 && (!node.nextSibling || at < this.#startOf(node.nextSibling))) return at;
    }
    return undefined;
  }

  #startOf({ lineNumber = 1, columnNumber = 1 }: Node): number {
    return (this.#lineStarts[lineNumber - 1] as number) + columnNumber - 1;
  }

  /** The first end tag that is no part of `node`, or -1. */
  #endTagAfter(node: Node): number {
    const start = this.#startOf(node);
    const [opener, closer] = DELIMITERS[node.nodeType] ?? [];
    if (opener && closer) return this.text.indexOf("</", this.text.indexOf(closer, start + opener.length));
    return this.text.indexOf("</", isElement(node) ? (this.endTagOf(node) ?? start) + 1 : start);
  }
}
