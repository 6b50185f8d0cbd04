// PostgreSQL refuses NUL in text, so the characters 00 to 03 are each stored as three. A code starts with 01
// and goes on with 02 and 03, which stand nowhere else. Texts therefore keep their order and their prefixes,
// and one text is found in another exactly when it was before. This is part of the stored format.
const CODES = ["\x01\x02\x02", "\x01\x02\x03", "\x01\x03\x02", "\x01\x03\x03"];

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: they are the subject here
export const escapeText = (text: string): string =>
  text.replace(/[\x00-\x03]/g, (char) => CODES[char.charCodeAt(0)] as string);

export const unescapeText = (text: string): string =>
  text.replace(/\x01[\x02\x03]{2}/g, (code) => String.fromCharCode(CODES.indexOf(code)));
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: they are the subject here
