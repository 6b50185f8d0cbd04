import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import {
  bagOf,
  digestsOf,
  emptySite,
  found,
  hex,
  nameOf,
  OTHER,
  PIPELINE,
  pack,
  pointerOf,
  put,
  QUADS,
  quadsOf,
  siteWith,
  UUID,
} from "./site.js";

const [NAME, POINTER] = [nameOf("tar"), `pointer.${UUID}.xml`];
const good = await pack("tar", bagOf());
const repacked = await pack("tar", bagOf({}, { date: "2024-01-01" }));
const plain = pointerOf(good[""], NAME);

async function siteAdding(xml) {
  const site = await emptySite();
  const folder = put(join(site.top, "incoming"), { [NAME]: good[""], [POINTER]: xml });
  return { ...site, add: () => site.recovery.addPackage(join(folder, NAME), { pipeline: PIPELINE }) };
}

/** A damaged package, whose stored pointer file is then spoiled by `change`. */
async function siteWithPointer(change) {
  const site = await siteWith("tar");
  const pointer = await site.fullPath((await site.recovery.getPackage(UUID)).pointer);
  writeFileSync(pointer, change(readFileSync(pointer, "utf8")));
  return { ...site, pointer, spoiled: readFileSync(pointer), damaged: await site.damage() };
}

test("adding and recovering change only the place, the digest, the size and the events", async () => {
  const xmlOf = (bytes, path, cdata = (text) => text) => `<?xml version='1.0' encoding='utf-8'?>
<!-- <p:messageDigest>${"0".repeat(64)}</p:messageDigest> </m:amdSec> -->
<m:mets xmlns:m='http://www.loc.gov/METS/' xmlns:l="http://www.w3.org/1999/xlink" xmlns:x="urn:ours">
<m:amdSec><p:object xmlns:p="http://www.loc.gov/premis/v3"><x:size>A4 &#xe9;</x:size>
<p:messageDigestAlgorithm>SHA-256</p:messageDigestAlgorithm>
<p:messageDigest><!-- checked -->${cdata(hex(bytes))}</p:messageDigest><p:size>${bytes.length}</p:size>
</p:object></m:amdSec><m:FLocat l:href='${path}' /></m:mets>`;
  const inCdata = (text) => `<![CDATA[${text}]]>`;
  const { recovery, add, fullPath, inbox, recover } = await siteAdding(xmlOf(good[""], "/old", inCdata));
  const text = async () => Buffer.from(await recovery.pointerFile(UUID)).toString();
  const stored = await fullPath(await add());
  expect(await text()).toBe(xmlOf(good[""], stored, inCdata));

  const larger = Buffer.concat([repacked[""], Buffer.alloc(1024)]);
  put(join(inbox, NAME), { "": larger });
  expect(await recover()).toMatchObject({ status: "recovered", warnings: [] });
  const event = /(?<=<\/p:object>) +<m:digiprovMD.*>recovery<.*<\/m:digiprovMD>\s+/s;
  expect(await text()).toMatch(event);
  expect((await text()).replace(event, "")).toBe(xmlOf(larger, stored));
});

test.each([
  ["cut short", plain.slice(0, -20), "is not well-formed XML"],
  ["empty", "", "is not well-formed XML"],
  ["with entities", plain.replace("<mets", '<!DOCTYPE mets [<!ENTITY a "b">]><mets'), "has a DOCTYPE"],
  ["too large", plain.padEnd(2 ** 24 + 1), "is too large"],
])("a pointer file that is %s is named, by adding and by adopting", async (_, xml, problem) => {
  const { top, recovery, add } = await siteAdding(xml);
  const message = expect.stringContaining(`${POINTER}" ${problem}`);
  await expect(add()).rejects.toMatchObject({ code: "INVALID_PACKAGE", message });
  expect(Object.keys(found(join(top, "archive"))).filter((path) => path.includes(QUADS))).toEqual([]);

  const folder = put(join(top, "store"), { [`${QUADS}/${NAME}`]: good[""], [`${QUADS}/${POINTER}`]: xml });
  const report = await recovery.adoptStore({ folder }, { pipeline: PIPELINE });
  expect(report).toMatchObject({ adopted: [UUID], skipped: [{ message }] });
  expect((await recovery.getPackage(UUID)).checksum).toBeUndefined();
});

test("a pointer file in windows-1252 keeps its text and its events", async () => {
  const xml = pointerOf(good[""], NAME, { note: "Checked by O\x92Brien, caf\xe9" }).replace(
    "UTF-8",
    "windows-1252",
  );
  const { recovery, add } = await siteAdding(Buffer.from(xml, "latin1"));
  await add();
  expect(Buffer.from(await recovery.pointerFile(UUID)).toString()).toMatch(
    /UTF-8.*Checked by O’Brien, café/s,
  );
});

const [DIGEST, WRONG] = [hex(good[""], "sha512"), hex("other", "sha512")];
const [OBJECT] = plain.match(/<object .*<\/object>/s);
const withObjects = (...sections) =>
  plain.replace(
    OBJECT,
    sections
      .map(
        ([digest, status = "current"]) =>
          `<techMD STATUS="${status}">${OBJECT.replace(DIGEST, digest)}</techMD>`,
      )
      .join(""),
  );

test.each([
  ["in CDATA", (real) => plain.replace(DIGEST, `<![CDATA[${real}]]>`)],
  [
    "after an old one in a comment",
    (real, old) =>
      plain
        .replace(DIGEST, real)
        .replace("<object ", `<!-- <messageDigest>${old}</messageDigest> --><object `),
  ],
  ["after the object of an earlier ingest", (real, old) => withObjects([old], [real])],
  ["before an object that is superseded", (real, old) => withObjects([real], [old, "superseded"])],
])("a digest %s is the one that counts", async (_, xmlWith) => {
  const { add, top } = await siteAdding(xmlWith(WRONG, DIGEST));
  await expect(add()).rejects.toThrow("lacks the sha512 digest");
  writeFileSync(join(top, "incoming", POINTER), xmlWith(DIGEST, WRONG));
  expect((await add()).checksum.value).toBe(DIGEST);
});

test("a recovery updates each object that had the digest", async () => {
  const { recovery, add, inbox, recover } = await siteAdding(withObjects([WRONG], [DIGEST], [DIGEST]));
  await add();
  put(join(inbox, NAME), repacked);
  await recover();
  const now = hex(repacked[""], "sha512");
  expect(
    Buffer.from(await recovery.pointerFile(UUID))
      .toString()
      .match(/[0-9a-f]{128}/g),
  ).toEqual([WRONG, now, now]);
});

test("adding warns of a pointer file that has no digest", async () => {
  const { recovery, add } = await siteAdding("<mets/>");
  expect((await add()).checksum.value).toBe(hex(good[""]));
  expect(await recovery.listEvents()).toContainEqual(
    expect.objectContaining({ outcome: "warning", detail: expect.stringContaining("no usable digest") }),
  );
});

test("a replica that only a comment names is not matched", async () => {
  const { top, recovery } = await emptySite();
  const xml = `${plain}<!-- by creating replica ${OTHER} -->`;
  const folder = put(join(top, "store"), { [`${QUADS}/${NAME}`]: good[""], [`${QUADS}/${POINTER}`]: xml });
  const copies = put(join(top, "copies"), { [`${quadsOf(OTHER)}/${nameOf("tar", OTHER)}`]: "Damaged" });
  await recovery.adoptStore({ folder }, { pipeline: PIPELINE, replicas: [{ folder: copies }] });
  expect(await recovery.getPackage(UUID)).toMatchObject({ checksum: { algorithm: "sha512" }, replicas: [] });
});

test("a recovery leaves a malformed pointer file alone, and goes ahead only if the digest stays", async () => {
  const { pointer, spoiled, damaged, stored, supply, recover } = await siteWithPointer((xml) =>
    xml.slice(0, 400),
  );
  const named = expect.stringContaining(`${POINTER}" is not well-formed XML`);
  supply(repacked);
  expect(await recover()).toMatchObject({ status: "failed", failure: named });
  expect(found(stored)).toEqual(digestsOf(damaged));
  supply(good);
  expect(await recover()).toMatchObject({ status: "recovered", warnings: [named] });
  expect(readFileSync(pointer)).toEqual(spoiled);

  rmSync(pointer);
  supply(repacked);
  expect(await recover()).toMatchObject({ status: "recovered", warnings: [] });
  expect(readFileSync(pointer, "utf8")).toContain(hex(repacked[""]));
});

test("a recovery says so when it writes a pointer file anew, and keeps the earlier one's very bytes", async () => {
  const { pointer, spoiled, supply, recover } = await siteWithPointer(() =>
    Buffer.from("\ufeff<mets>é</mets>", "utf16le"),
  );
  supply(good);
  const { warnings, backup } = await recover();
  expect(warnings).toEqual([expect.stringContaining("had no usable digest")]);
  expect(readFileSync(join(dirname(backup), POINTER))).toEqual(spoiled);
  expect(readFileSync(pointer, "utf8")).toContain(hex(good[""]));
});
