// An archive with something on every page of the console, made from nothing.
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeBag } from "@bagback/bagit-stream/node";
import { Archive, openRecovery } from "@bagback/restore-core/archive";
import { writeSampleBag } from "./sample-bag.js";

const PIPELINE = "7d9c1f0e-52b4-4c8a-9e31-0a6f4b2d8c57";

const entriesOf = (files) => Object.entries(files).map(([path, content]) => ({ path, content }));

/** Files named by `pathOf`, with a number of lines each that grows from one to the next. */
function series(count, pathOf, lines) {
  const paths = Array.from({ length: count }, (_, index) => pathOf(String(index + 1).padStart(2, "0")));
  return Object.fromEntries(
    paths.map((path, index) => [path, `Sample text of ${path}.\n`.repeat(lines + 7 * index)]),
  );
}

const OBJECTS = [
  [
    "example.edu",
    "oral-histories",
    "Transcripts of interviews",
    series(8, (n) => `transcripts/tape-${n}.txt`, 900),
  ],
  ["example.edu", "herbarium", "Labels from the herbarium", series(24, (n) => `sheets/sheet-${n}.txt`, 20)],
  ["example.org", "tide-tables", "Harbour tide tables", series(12, (n) => `1911/month-${n}.txt`, 4000)],
];

async function depositObjects(archive, scratch) {
  await archive.deposit(await writeSampleBag(scratch), { institution: "example.edu" });
  for (const [institution, name, title, files] of OBJECTS) {
    const tags = [{ file: "aptrust-info.txt", label: "Title", value: title }];
    await writeBag(entriesOf(files), join(scratch, `${name}.tar`), { tags });
    await archive.deposit(join(scratch, `${name}.tar`), { institution });
  }
  await archive.request("example.org/tide-tables");
}

/** Folders that a snapshot can be taken of. */
function fillSpaces(folder) {
  for (const [name, count] of Object.entries({ newsletters: 12, theses: 5 })) {
    const space = join(folder, "spaces", name);
    mkdirSync(space, { recursive: true });
    for (const [file, text] of Object.entries(series(count, (n) => `${name}-${n}.txt`, 300)))
      writeFileSync(join(space, file), text);
  }
}

async function addPackage(recovery, scratch, name, uuid, extension, count) {
  const path = join(scratch, `${name}-${uuid}${extension}`);
  const files = {
    [`METS.${uuid}.xml`]: `<mets xmlns="http://www.loc.gov/METS/" OBJID="${uuid}"/>\n`,
    ...series(count, (n) => `objects/${name}-${n}.txt`, 200),
  };
  await writeBag(entriesOf(files), path, { tags: [{ label: "External-Identifier", value: uuid }] });
  return { ...(await recovery.addPackage(path, { pipeline: PIPELINE })), original: path };
}

async function storePackages(recovery, scratch) {
  const add = (...details) => addPackage(recovery, scratch, ...details);
  const minutes = await add("council-minutes", "3f2a6c1e-8b47-4d05-a9c3-51e7d0b6f284", "", 6);
  const maps = await add("survey-maps", "b81e4d72-0c39-4f6a-8d15-c2a97e3b5f60", ".tar.gz", 9);
  await add("field-notebooks", "6c05f9a3-d1e8-47b2-b364-9f8a2c7e01d5", ".tar", 4);

  const locations = await recovery.listLocations();
  const folderOf = (wanted) => locations.find(({ purpose }) => purpose === wanted).path;
  const objects = join(folderOf("AS"), minutes.path, "data", "objects");
  const spoiled = join(objects, "council-minutes-02.txt");
  writeFileSync(spoiled, readFileSync(spoiled).fill(0, 512, 1024));
  rmSync(join(objects, "council-minutes-05.txt"));
  for (const { uuid } of [minutes, maps]) await recovery.checkFixity(uuid);

  cpSync(minutes.original, join(folderOf("AR"), minutes.name), { recursive: true });
  await recovery.request({
    package: minutes.uuid,
    pipeline: PIPELINE,
    reason: "The fixity check failed after a disk fault. A copy from tape is in the recovery folder.",
    userId: 7,
    userEmail: "archivist@example.edu",
  });
}

/** Makes the archive in `folder`, and gives it open. It has a damaged package with a waiting request. */
export async function makeSampleArchive(folder, scratch) {
  const archive = await Archive.init(folder);
  await depositObjects(archive, scratch);
  fillSpaces(folder);
  const recovery = await openRecovery(archive);
  await storePackages(recovery, scratch).finally(() => recovery.close());
  return archive;
}
