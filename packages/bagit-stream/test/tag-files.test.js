import {
  builtInProfile,
  checkProfileTags,
  formatTagFile,
  parseTagFile,
  profileNameOf,
} from "@bagback/bagit-stream";
import { describe, expect, test } from "vitest";

const parse = (text, options) => parseTagFile(Buffer.from(text), options);
const pairs = ({ tags }) => tags.map(({ label, value }) => [label, value]);

describe("parseTagFile", () => {
  test.each(["\n", "\r\n", "\r"])("keeps order, repeats and folds with the line end %j", (end) => {
    const text = ["A b : http://x", "C: one", "\t two", "", "A b:", ""].join(end);
    expect(parse(text)).toEqual({
      encoding: "utf-8",
      problems: [],
      tags: [
        { label: "A b", value: "http://x", line: 1, raw: "A b : http://x" },
        { label: "C", value: "one\ntwo", line: 2, raw: "C: one\n\t two" },
        { label: "A b", value: "", line: 5, raw: "A b:" },
      ],
    });
  });

  const text = "Title: Café – €5\n";
  const legacy = Buffer.from("Title: Caf\xe9 \x96 \x805\n", "latin1");
  test.each([
    ["utf-8", Buffer.from(`\ufeff${text}`), "ISO-8859-1"],
    ["utf-16le", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["utf-16le", Buffer.from(text, "utf16le")],
    ["utf-16be", Buffer.from(`\ufeff${text}`, "utf16le").swap16(), "UTF-16"],
    ["utf-16be", Buffer.from(text, "utf16le").swap16(), "UTF-16"],
    ["utf-8", Buffer.from(text), "UTF-16"],
    ["windows-1252", legacy, "latin_1"],
  ])("reads %s (%#)", (encoding, bytes, declared) => {
    const parsed = parseTagFile(bytes, { encoding: declared });
    expect(parsed).toMatchObject({ encoding, problems: [], tags: [{ label: "Title", value: "Café – €5" }] });
  });

  test("names the line where an undeclared code page shows", () => {
    const parsed = parse(Buffer.concat([Buffer.from("A: b\r\n"), legacy]));
    expect(parsed.tags[1].value).toBe("Café – €5");
    expect(parsed.problems).toEqual([{ line: 2, message: expect.stringContaining("read as windows-1252") }]);
  });

  test("never merges a stray line into a neighbour", () => {
    const parsed = parse("A: 1\nstray\n  more: of it\n: no label\nB: 2");
    expect(pairs(parsed)).toEqual([
      ["A", "1"],
      ["B", "2"],
    ]);
    expect(parsed.problems.map(({ line }) => line)).toEqual([2, 3, 4]);
  });

  test("reads a very long line", () => {
    expect(parse(`A: ${"x ".repeat(500_000)}y`).tags[0].value).toHaveLength(1_000_001);
  });
});

describe("formatTagFile", () => {
  test("keeps the original spelling until the value changes", () => {
    const { tags } = parse("A :  one\r\n\ttwo\r\nB:x");
    expect(formatTagFile(tags)).toBe("A :  one\n\ttwo\nB:x\n");
    expect(formatTagFile([{ ...tags[1], value: "y" }])).toBe("B: y\n");
  });

  test("folds line breaks, so that a value never becomes a tag", () => {
    const text = formatTagFile([{ label: "A", value: "one\r\n\nPayload-Oxum: 1.1" }]);
    expect(pairs(parse(text))).toEqual([["A", "one\n\nPayload-Oxum: 1.1"]]);
  });

  test.each(["", "a:b", "a\nb", " a", "a "])("refuses the label %j", (label) => {
    expect(() => formatTagFile([{ label, value: "" }])).toThrow(
      expect.objectContaining({ code: "INVALID_TAG" }),
    );
  });
});

describe("the tag rules of the built-in profiles", () => {
  const check = (name, path, text) =>
    checkProfileTags(builtInProfile(name), new Map([[path, parse(text).tags]])).map(
      ({ severity, code }) => `${severity} ${code}`,
    );

  test("judge only the files given", () => {
    expect(check("aptrust", "bag-info.txt", "")).toEqual([]);
    expect(
      check("aptrust", "aptrust-info.txt", "Title:\naccess: institution\nStorage-Option: Attic"),
    ).toEqual(["error PROFILE_TAG_MISSING", "warning PROFILE_TAG_VALUE", "error PROFILE_TAG_VALUE"]);
  });

  test("BTR wants to be cited", () => {
    const info = "Source-Organization: x\nBagging-Date: 2020-01-01\nPayload-Oxum: 0.0\n";
    const cited = `${info}BagIt-Profile-Identifier: ${builtInProfile("btr").identifier}`;
    expect(check("btr", "bag-info.txt", info)).toEqual(["error PROFILE_IDENTIFIER"]);
    expect(check("btr", "bag-info.txt", cited)).toEqual([]);
  });

  test("every identifier but BTR's means APTrust", () => {
    for (const id of builtInProfile("btr").acceptedIdentifiers) expect(profileNameOf(id)).toBe("btr");
    for (const id of ["", "https://example.org/p.json", builtInProfile("aptrust").identifier]) {
      expect(profileNameOf(id)).toBe("aptrust");
    }
  });
});
