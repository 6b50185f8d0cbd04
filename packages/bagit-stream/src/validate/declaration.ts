import type { Note } from "../findings.js";
import { decodeText, encodingNamed, isUtf16, sniffEncoding } from "../format/encoding.js";
import { type ParsedTag, parseTagText, tagsLabelled } from "../format/tag-file.js";
import { quoted } from "../text.js";

const PATH = "bagit.txt";
const LABELS = ["BagIt-Version", "Tag-File-Character-Encoding"] as const;
const VERSIONS = ["0.93", "0.94", "0.95", "0.96", "0.97", "1.0"];

/** What bagit.txt says. */
export interface Declaration {
  version?: string | undefined;
  encoding?: string | undefined;
  tags: ParsedTag[];
}

// BagIt 1.0 fixes the two lines to the letter. Earlier drafts were read more loosely.
function checkForm({ version, tags }: Declaration, note: Note): void {
  const severity = version === "1.0" ? "error" : "warning";
  const lacksOne = LABELS.some((label) => tagsLabelled(tags, label).length === 0);
  for (const [index, { label, value, raw, line }] of tags.entries()) {
    const standard = LABELS.find((known) => known.toLowerCase() === label.toLowerCase());
    const details = { line, expected: `${standard}: ${value}`, actual: raw };
    if (!standard || (standard !== LABELS[index] && !lacksOne)) {
      note("DECLARATION_INVALID", PATH, `${quoted(raw)} does not belong on line ${line}.`, {
        severity,
        line,
      });
    } else if (raw !== details.expected) {
      const message = `Line ${line} is ${quoted(raw)} instead of ${quoted(details.expected)}.`;
      if (raw.startsWith(`${standard}:`)) note("TAG_SPELLING", PATH, message, details);
      else note("DECLARATION_INVALID", PATH, message, { severity, ...details });
    }
  }
}

export function readDeclaration(bytes: Uint8Array, note: Note): Declaration {
  const sniffed = sniffEncoding(bytes).encoding;
  if (sniffed) {
    const fault = isUtf16(sniffed) ? "is saved as UTF-16" : "begins with a byte-order mark (BOM)";
    note("DECLARATION_INVALID", PATH, `bagit.txt ${fault}.`, { line: 1 });
  }
  const { tags, problems } = parseTagText(decodeText(bytes).text);
  for (const { line, message } of problems) note("DECLARATION_INVALID", PATH, message, { line });
  const [version, encoding] = LABELS.map((label) => {
    const [tag] = tagsLabelled(tags, label);
    if (!tag) note("DECLARATION_INVALID", PATH, `bagit.txt has no ${label}.`, { expected: label });
    return tag;
  });

  if (version && !VERSIONS.includes(version.value)) {
    const wellFormed = /^\d+\.\d+$/.test(version.value);
    const message = `${quoted(version.value)} is not ${wellFormed ? "a known BagIt version" : "a version number"}.`;
    const details = { line: version.line, expected: VERSIONS.join(", "), actual: version.value };
    note(wellFormed ? "VERSION_UNSUPPORTED" : "DECLARATION_INVALID", PATH, message, details);
  }
  if (encoding && !encodingNamed(encoding.value)) {
    const details = { line: encoding.line, actual: encoding.value };
    note("ENCODING_UNSUPPORTED", PATH, `The encoding ${quoted(encoding.value)} is not known.`, details);
  }
  const declaration = { version: version?.value, encoding: encoding?.value, tags };
  checkForm(declaration, note);
  return declaration;
}

/** Notes where the first bytes of a tag file or manifest contradict the declared encoding. */
export function checkEncodingMarks(
  path: string,
  { encoding, bom }: ReturnType<typeof sniffEncoding>,
  declared: string | undefined,
  note: Note,
): void {
  const expected = encodingNamed(declared ?? "utf-8");
  if (encoding === "utf-8" && bom > 0) {
    note("BYTE_ORDER_MARK", path, `${quoted(path)} begins with a byte-order mark (BOM).`, { line: 1 });
  }
  const agrees = isUtf16(expected) ? isUtf16(encoding) : encoding === undefined || encoding === expected;
  if (agrees || !expected) return;
  const actual = encoding ?? "utf-8";
  const message = `${quoted(path)} is saved as ${actual}, not ${declared ?? expected}.`;
  note("ENCODING_MISMATCH", path, message, { line: 1, expected: declared ?? expected, actual });
}
