/** The fields of a history event, in order. The first is `snapshot-action` or `restore-action`. */
export type HistoryEvent = Record<string, string | string[]>;

const STRING = /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"/gs;

// Some clients swap every single quote for a double one before parsing, so quotes in a value are escaped.
const quote = (text: string): string => `'${JSON.stringify(text).slice(1, -1).replaceAll("'", "\\u0027")}'`;

/** DuraCloud's convention: an array of one-key objects, in single quotes. */
export function formatHistoryEvent(event: HistoryEvent): string {
  const fields = Object.entries(event).map(
    ([name, value]) => `{${quote(name)}:${Array.isArray(value) ? `[${value.map(quote)}]` : quote(value)}}`,
  );
  return `[${fields}]`;
}

function asJson(literal: string): string {
  if (literal.startsWith('"')) return literal;
  const swaps: Record<string, string> = { '"': '\\"', "\\'": "'" };
  return `"${literal.slice(1, -1).replace(/\\.|"/gs, (match) => swaps[match] ?? match)}"`;
}

/** Reads an event such as `[{'snapshot-action':'SNAPSHOT_STAGED'}]`. Undefined for any other text. */
export function parseHistoryEvent(text: string): HistoryEvent | undefined {
  try {
    const fields = (JSON.parse(text.replace(STRING, asJson)) as object[]).flatMap(Object.entries);
    const isText = ([, value]: [string, unknown]) => [value].flat().every((each) => typeof each === "string");
    return /^\s*\[\s*\{/.test(text) && fields.every(isText) ? Object.fromEntries(fields) : undefined;
  } catch {
    return undefined;
  }
}
