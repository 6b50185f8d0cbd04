import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { find, findAll, findAttribute, textOf, XmlDocument } from "../dist/shared/xml/document.js";
import { seededRandom } from "./simulation/simulation.js";

const parse = (xml) => XmlDocument.parse(Buffer.from(xml));
const declaring = (encoding, text) => `<?xml version="1.0" encoding="${encoding}"?><a>${text}</a>`;
const utf16 = (text) => Buffer.from(text, "utf16le");

describe("reading", () => {
  test.each([
    ["UTF-8 by default", "<a>é€</a>", "é€"],
    ["UTF-8 with a mark, whatever is declared", `\ufeff${declaring("ISO-8859-1", "é€")}`, "é€"],
    ["UTF-16LE", utf16(`\ufeff${declaring("UTF-16", "é😀")}`), "é😀"],
    ["UTF-16BE", utf16(`\ufeff${declaring("UTF-16", "é😀")}`).swap16(), "é😀"],
    ["UTF-16 with no mark", utf16(declaring("UTF-16", "é")), "é"],
    ["UTF-8 that claims to be UTF-16, as .NET writes it", declaring("utf-16", "é"), "é"],
    ["Latin-1 that would pass for UTF-8", Buffer.from(declaring("ISO-8859-1", "Ã©"), "latin1"), "Ã©"],
    ["windows-1252", Buffer.from(declaring("windows-1252", "\x80\xe9"), "latin1"), "€é"],
    ["Shift_JIS", Buffer.from(declaring("Shift_JIS", "\x93\xfa"), "latin1"), "日"],
    ["CDATA, comments and references", "<a>1<!-- 2 --><![CDATA[<&amp;>]]>&#x33;&lt;</a>", "1<&amp;>3<"],
    [
      "characters that only XML 1.1 calls line breaks",
      "<a>1\u2028\x85\ufffd\r\n2</a>",
      "1\u2028\x85\ufffd\n2",
    ],
  ])("%s", async (_, xml, text) => {
    const document = await parse(xml);
    expect(textOf(document.root)).toBe(text);
    expect(textOf((await parse(document.toString())).root)).toBe(text);
  });

  test("markup in a comment or in CDATA is no element", async () => {
    const { root } = await parse('<a xmlns:p="u"><!-- <b>1</b> --><![CDATA[<b>2</b>]]><p:b>3</p:b></a>');
    expect(findAll(root, "b").map(textOf)).toEqual(["3"]);
  });
});

describe("refusing", () => {
  const LAUGHS = Array.from({ length: 30 }, (_, n) => `<!ENTITY e${n + 1} "&e${n};&e${n};">`).join("");

  test.each([
    ["nothing", "", /not well-formed.*missing root/],
    ["crossed tags", "<a>\n<b></a></b>", /not well-formed XML near line 2.*mismatch/],
    ["two roots", "<a/><a/>", /not well-formed/],
    ["a second end tag", "<a></a>\n</a>", /line 2.*follows the root/],
    ["an unquoted attribute", "<a b=c/>", /not well-formed/],
    ["an unbound prefix", "<p:a/>", /not well-formed/],
    ["a bare ampersand", "<a>\n\nR & D</a>", /line 3.*&amp;/],
    ["a bare ampersand in an attribute", '<a b="R & D"/>', /&amp;/],
    ["an unknown entity", "<a>&nbsp;</a>", /&nbsp;/],
    ["a reference to NUL", "<a>&#0;</a>", /&#0; is no character/],
    ["a stray CDATA end", "<a>]]></a>", /ends no CDATA/],
    ["zeroed bytes", "<a>1\0\0</a>", /U\+0000/],
    ["bytes of another encoding", Buffer.from(declaring("UTF-8", "\né"), "latin1"), /UTF-8, and line 2/],
    ["an unknown encoding", Buffer.from(declaring("x-mine", "é"), "latin1"), /encoding x-mine/],
    ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x3c, 0, 0, 0]), /UTF-32/],
    ["entities that expand", `<!DOCTYPE a [<!ENTITY e0 "ha">${LAUGHS}]><a>&e30;</a>`, /DOCTYPE/],
    ["default attributes", '<!DOCTYPE a [<!ATTLIST a b CDATA "c">]><a/>', /DOCTYPE/],
    ["too many bytes", Buffer.alloc(2 ** 24 + 1, " "), /larger than 16 MiB/],
    ["too many elements", `<a>${"<b/>".repeat(200_000)}</a>`, /more than 200000 tags/],
    ["too many namespaces", '<a xmlns="u">'.repeat(5001), /more than 5000 namespace/],
    ["too many comments", `<a/>${"<!---->".repeat(1001)}`, /more than 1000 comments/],
    ["entities after a comment", '<!-- c --><!DOCTYPE a PUBLIC "p" ">" [<!ENTITY e "f">]><a/>', /DOCTYPE/],
    ["deep nesting", "<a>".repeat(300) + "</a>".repeat(300), /nested more than 200/],
  ])("%s", async (_, xml, message) => {
    await expect(parse(xml)).rejects.toThrow(message);
  });

  test("a document that is cut short anywhere", async () => {
    const bytes = Buffer.from(declaring("UTF-8", '<b c="d">é&amp;</b><!-- e --><![CDATA[f]]><g/>'));
    for (let length = 0; length < bytes.length; length++)
      await expect(parse(bytes.subarray(0, length))).rejects.toThrow(/not well-formed|not valid utf-8/);
  });

  test("no external entity or DTD is fetched", async () => {
    const requests = [];
    const server = createServer((request, response) => response.end(String(requests.push(request.url))));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close());
    const url = `http://127.0.0.1:${server.address().port}`;
    for (const subset of [`<!ENTITY e SYSTEM "${url}/e">`, `<!ENTITY % p SYSTEM "${url}/p">%p;`])
      await expect(parse(`<!DOCTYPE a [${subset}]><a>&e;</a>`)).rejects.toThrow("DOCTYPE");
    expect(textOf((await parse(`<!DOCTYPE a SYSTEM "${url}/dtd"><a>1</a>`)).root)).toBe("1");
    await fetch(`${url}/last`);
    expect(requests).toEqual(["/last"]);
  });
});

describe("editing", () => {
  test.each([
    ["<b>old</b>", "<b>new</b>"],
    ["<b>o<!-- c --><![CDATA[l</b>]]>d</b >", "<b>new<!-- c --></b >"],
    ["<b c='/>' />", "<b c='/>' >new</b>"],
    ["<b></b>", "<b>new</b>"],
    ["<b><!--></b>--></b>", "<b><!--></b>-->new</b>"],
  ])("the text of %s", async (before, after) => {
    const document = await parse(`<a>${before}</a>`);
    document.setText(find(document.root, "b"), "new");
    expect(document.toString()).toBe(`<a>${after}</a>`);
  });

  test("changes nothing else, in 200 seeded documents", async () => {
    const NOISE = [
      ...["", " ", "\n", "\r", "\t😀\u2028", "&#13;&apos;>", "<!-- </a> <b> -->", "<?p </a>?>"],
      ...["<![CDATA[</a>]]>", "<![CDATA[]]>", "<x y='>'\n/>", "<p:x><x></x\n></p:x>"],
    ];
    for (let seed = 1; seed <= 200; seed++) {
      const random = seededRandom(seed);
      const noise = () =>
        Array.from({ length: 3 }, () => NOISE[Math.floor(random() * NOISE.length)]).join("");
      const [one, two, three] = [noise(), noise(), noise()];
      const xmlOf = (text, value, added) =>
        `<!-- </a> -->\r\n<a xmlns:p='u'>${one}<p:b\r\n p:c = '${value}'>${text}</p:b>${two}<d>${three}${added}</d></a>\n<!-- </a> -->`;
      const document = await parse(xmlOf("old", "old", ""));
      document.append(find(document.root, "d"), "<e/>\n");
      document.setText(find(document.root, "b"), "<$&");
      document.setAttribute(findAttribute(find(document.root, "b"), "c"), "'\n");
      expect(document.toString()).toBe(xmlOf("&#60;$&#38;", "&#39;&#10;", "<e/>\r\n"));
    }
  });
});
