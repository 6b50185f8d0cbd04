// PostgreSQL refuses NUL in text. It is stored as the bytes 01 01, and 01 itself as 01 02,
// which keeps both the order of texts and their prefixes.

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: they are the subject here
export const escapeText = (text: string): string =>
  text.replace(/[\x00\x01]/g, (char) => (char === "\x00" ? "\x01\x01" : "\x01\x02"));

export const unescapeText = (text: string): string =>
  text.replace(/\x01[\x01\x02]/g, (pair) => (pair === "\x01\x01" ? "\x00" : "\x01"));
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: they are the subject here
