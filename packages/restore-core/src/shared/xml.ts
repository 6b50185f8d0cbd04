// Flat XML, read and edited as text, so that every byte which does not concern us stays as it was.

const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };
const PREFIX = "(?:[\\w.-]+:)?";

export function escaped(text: string): string {
  // XML 1.0 has no way to write most control characters.
  return text
    .replace(/[^\t\n\r\P{Cc}]|[\p{Surrogate}\ufffe\uffff]/gu, "\ufffd")
    .replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function unescaped(text: string): string {
  return text.replace(
    /&(?:#x([0-9a-f]{1,5})|#(\d{1,6})|(amp|lt|gt|quot|apos));/gi,
    (whole, hex, decimal, name) =>
      name
        ? (ENTITIES[name] ?? whole)
        : String.fromCodePoint(hex ? Number.parseInt(hex, 16) : Number(decimal)),
  );
}

const element = (name: string): RegExp => new RegExp(`(<${PREFIX}${name}(?:\\s[^<>]*)?(?<!/)>)([^<]*)`);
const attribute = (name: string, key: string): RegExp =>
  new RegExp(`(<${PREFIX}${name}\\s(?:[^<>]*?\\s)?${PREFIX}${key}\\s*=\\s*)(?:"([^"]*)"|'([^']*)')`);

/** The text of the first element with this name, whatever its prefix. */
export function textOf(xml: string, name: string): string | undefined {
  const text = element(name).exec(xml)?.[2];
  return text === undefined ? undefined : unescaped(text).trim();
}

export function attributeOf(xml: string, name: string, key: string): string | undefined {
  const match = attribute(name, key).exec(xml);
  return match ? unescaped(match[2] ?? match[3] ?? "") : undefined;
}

export function withText(xml: string, name: string, text: string): string {
  return xml.replace(element(name), (_, start) => start + escaped(text));
}

export function withAttribute(xml: string, name: string, key: string, text: string): string {
  return xml.replace(attribute(name, key), (_, start) => `${start}"${escaped(text)}"`);
}

/** Adds to the end of the first element with this name. `content` is given that element's prefix. */
export function withChild(xml: string, name: string, content: (prefix: string) => string): string {
  return xml.replace(new RegExp(`</(${PREFIX})${name}\\s*>`), (end, prefix) => content(prefix) + end);
}
