// The Library of Congress's conformance suite and APTrust's sample bags.
import { createReadStream, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { builtInProfile, validateBag as validatePortably } from "@bagback/bagit-stream";
import { validateBag } from "@bagback/bagit-stream/node";
import { beforeAll, describe, expect, test } from "vitest";
import { corpora, hasCorpora } from "../../../test-support/peers.js";
import { folderOf, streamOf, summary, tarOf, untar } from "./support.js";

const kinds = (report) => [...new Set(summary(report).map((text) => text.replace(/:\d+/, "")))];
const isValid = (expected) => expected.every((finding) => finding.startsWith("("));
const each = (names, expected) => Object.fromEntries(names.map((name) => [name, expected]));
const under = (folder, names) => names.split(" ").map((name) => `${folder}${name}`);

const EARLY = "basic-bag duplicate-metadata-entries";
const LATER = `${EARLY} bag-in-a-bag bag-with-encoded-names bag-with-escapable-characters bag-with-space holey-bag`;
const OUT_OF_SCOPE = [
  ...under("v0.97/linux-only/out-of-scope-file-paths-using-", "absolute-path shortcut shortcut-username"),
  ...under("v0.97/windows-only/out-of-scope-file-paths-using-", "absolute-path shortcut unc"),
  "v0.97/invalid/out-of-scope-file-paths-using-dot-notation",
];
const STALE = "CHECKSUM_MISMATCH bagit.txt";

const CONFORMANCE = {
  ...each(
    ["v0.93", "v0.94", "v0.95"].flatMap((version) => under(`${version}/valid/`, EARLY)),
    [],
  ),
  ...each(
    ["v0.96", "v0.97"].flatMap((version) => under(`${version}/valid/`, LATER)),
    [],
  ),
  ...each(under("v0.97/valid/", "ISO-8859-1-encoded-tag-files UTF-16-encoded-tag-files"), []),
  ...each(under("v0.97/valid/", "minimal-bag uncommon-metadata-separators"), []),
  "v1.0/valid/basicBag": [],
  "v0.96/valid/bag-with-leading-dot-slash-in-manifest": ["(PATH_PREFIXED manifest-md5.txt)"],
  "v0.97/valid/bag-with-leading-dot-slash-in-manifest": ["(PATH_PREFIXED manifest-md5.txt)"],

  "v0.97/warning/duplicate-file-with-different-case": ["(PATH_CASE data/hello.txt)"],
  "v0.97/warning/made-with-md5sum-tools": [
    "(PATH_PREFIXED manifest-md5.txt)",
    "(PATH_PREFIXED tagmanifest-md5.txt)",
  ],
  "v0.97/warning/relative-path": ["(PATH_PREFIXED manifest-sha512.txt)"],
  "v0.97/warning/same-filename-listed-twice-with-different-normalization": [
    "(PATH_NORMALIZATION data/Núñez)",
  ],
  "v0.97/warning/same-filename-listed-twice-with-the-same-hash": ["(MANIFEST_DUPLICATE manifest-sha256.txt)"],
  // It was published without one of its files.
  "v0.97/warning/special-system-files": [
    "(SYSTEM_FILE data/Thumbs.db)",
    "FILE_MISSING data/.DS_Store",
    "OXUM_MISMATCH bag-info.txt",
  ],

  ...each(OUT_OF_SCOPE, ["PATH_UNSAFE manifest-md5.txt"]),
  ...each(
    OUT_OF_SCOPE.map((name) => `${name}-for-fetch`),
    ["PATH_UNSAFE fetch.txt"],
  ),
  "v0.97/invalid/baginfo-missing-encoding": [STALE, "DECLARATION_INVALID bagit.txt"],
  "v0.97/invalid/bom-in-bagit.txt": ["DECLARATION_INVALID bagit.txt"],
  "v0.97/invalid/corrupt-data-file": ["CHECKSUM_MISMATCH data/bare-filename", "OXUM_MISMATCH bag-info.txt"],
  "v0.97/invalid/corrupt-tag-file": under("CHECKSUM_MISMATCH ", "bag-info.txt bagit.txt manifest-md5.txt"),
  "v0.97/invalid/extra-file-in-bag": ["FILE_UNLISTED data/bar", "OXUM_MISMATCH bag-info.txt"],
  "v0.97/invalid/invalid-version-number": [STALE, "DECLARATION_INVALID bagit.txt"],
  "v0.97/invalid/missing-baginfo": ["FILE_MISSING bag-info.txt"],
  "v0.97/invalid/missing-bagit.txt": ["DECLARATION_MISSING bagit.txt", "FILE_MISSING bagit.txt"],
  "v0.97/invalid/same-filename-listed-twice-with-different-hashes": [
    "MANIFEST_DUPLICATE manifest-sha256.txt",
  ],
  "v1.0/invalid/bagit-with-invalid-whitespace": ["DECLARATION_INVALID bagit.txt"],
  "v1.0/invalid/notAllManifestsListAllFiles": ["FILE_UNLISTED data/missingFromManifest.txt"],
  "v1.0/invalid/same-filename-listed-twice-with-different-hashes": [
    "(TAG_SPELLING bagit.txt)",
    STALE,
    "MANIFEST_DUPLICATE manifest-sha256.txt",
  ],
  "v1.0/invalid/same-filename-listed-twice-with-the-same-hash": [
    STALE,
    "MANIFEST_DUPLICATE manifest-sha256.txt",
  ],
};

describe.skipIf(!hasCorpora)("the conformance suite", () => {
  const cases = {};
  beforeAll(async () => {
    const entries = await untar(gunzipSync(readFileSync(join(corpora, "conformance-suite.tar.gz"))));
    for (const { name, type, content } of entries) {
      const [, bag, path] = /(v\d\.\d+\/[^/]+\/[^/]+)\/(.+)/.exec(name) ?? [];
      if (bag && type === "file") (cases[bag] ??= {})[path] = content;
    }
  });

  async function expectEverywhere(files, expected) {
    const tar = await tarOf(files);
    const backwards = await tarOf(Object.entries(files).reverse());
    const reports = [
      await validateBag(folderOf(files)),
      await validateBag(streamOf(tar)),
      await validatePortably(streamOf(backwards)),
    ];
    for (const report of reports)
      expect([report.valid, kinds(report)]).toEqual([isValid(expected), expected]);
  }

  test("has 60 cases, each with an expectation", () => {
    expect(Object.keys(cases)).toHaveLength(60);
    expect(Object.keys(cases).sort()).toEqual(Object.keys(CONFORMANCE).sort());
  });

  test.each(Object.entries(CONFORMANCE))("%s", (name, expected) => expectEverywhere(cases[name], expected));

  test("special-system-files, made whole", () =>
    expectEverywhere({ ...cases["v0.97/warning/special-system-files"], "data/.DS_Store": "" }, [
      "(SYSTEM_FILE data/.DS_Store)",
      "(SYSTEM_FILE data/Thumbs.db)",
    ]));
});

const RENAMED = "(ROOT_NAME_DIFFERS)";
const OXUM = "OXUM_MISMATCH bag-info.txt";
const LACKS_TAGS = "PROFILE_TAG_MISSING aptrust-info.txt";

// What BagIt finds, and what the bag's profile adds.
const SAMPLES = {
  "example.edu.sample_bad_oxum.tar": [[OXUM], []],
  "example.edu.sample_good.tar": [[], []],
  "example.edu.sample_good.zip": [[], ["PROFILE_SERIALIZATION"]],
  "example.edu.sample_missing_data_file.tar": [["FILE_MISSING data/datastream-DC"], [LACKS_TAGS]],
  "example.edu.sample_no_bag_info.tar": [[], [LACKS_TAGS]],
  "example.edu.sample_no_data_dir.tar": [
    [
      ...under("FILE_MISSING data/datastream-", "DC MARC RELS-EXT descMetadata"),
      "PAYLOAD_FOLDER_MISSING data",
    ],
    [LACKS_TAGS],
  ],
  "example.edu.sample_no_md5_manifest.tar": [
    ["MANIFEST_MISSING"],
    ["PROFILE_MANIFEST_MISSING manifest-md5.txt", LACKS_TAGS],
  ],
  "example.edu.sample_wrong_folder_name.tar": [[RENAMED], ["PROFILE_ROOT_NAME", LACKS_TAGS]],
  "example.edu.tagsample_bad.tar": [
    [
      ...under("CHECKSUM_MISMATCH ", "custom_tags/tracked_tag_file.txt data/datastream-descMetadata"),
      ...under("FILE_MISSING ", "custom_tags/tag_file_xyz.pdf data/file-not-in-bag"),
      "MANIFEST_LINE_INVALID manifest-sha256.txt",
    ],
    [LACKS_TAGS, "PROFILE_TAG_VALUE aptrust-info.txt"],
  ],
  "example.edu.tagsample_good.tar": [[], []],
  "example.edu.tagsample_good.tar.gz": [[], ["PROFILE_SERIALIZATION"]],
  "example.edu.tagsample_good.tgz": [[], ["PROFILE_SERIALIZATION"]],
  "test.edu.btr-glacier-deep-oh.tar": [["(ARCHIVE_END_MISSING)"], []],
  "test.edu.btr-wasabi-or.tar": [["(ARCHIVE_END_MISSING)"], []],
  "test.edu.btr_bad_checksums.tar": [
    [RENAMED, ...under("CHECKSUM_MISMATCH ", "data/netutil/listen.go manifest-sha512.txt")],
    [],
  ],
  "test.edu.btr_bad_extraneous_file.tar": [[RENAMED, "FILE_UNLISTED data/nsqd.dat", OXUM], []],
  "test.edu.btr_bad_missing_payload_file.tar": [[RENAMED, "FILE_MISSING data/netutil/listen.go", OXUM], []],
  "test.edu.btr_bad_missing_required_tags.tar": [[RENAMED], ["PROFILE_TAG_MISSING bag-info.txt"]],
  "test.edu.btr_good_sha256.tar": [[RENAMED], []],
  "test.edu.btr_good_sha512.tar": [[RENAMED], []],
  "test.edu.sample_illegal_control.tar": [[], [LACKS_TAGS]],
  "virginia.edu.uva-lib_2278801.tar": [[], [LACKS_TAGS]],
};

describe.skipIf(!hasCorpora)("APTrust's sample bags", () => {
  const folder = join(corpora, "dart-runner");

  test("each has an expectation", () => {
    expect(readdirSync(folder).sort()).toEqual(["LICENSE", ...Object.keys(SAMPLES)]);
  });

  test.each(Object.entries(SAMPLES))("%s", async (name, [expected, byProfile]) => {
    const path = join(folder, name);
    const reports = [await validateBag(path)];
    if (!name.endsWith(".zip"))
      reports.push(await validatePortably(createReadStream(path), { archiveName: name }));
    for (const report of reports)
      expect([report.valid, kinds(report)]).toEqual([isValid(expected), expected]);

    const profile = builtInProfile(name.includes("btr") ? "btr" : "aptrust");
    expect(kinds(await validateBag(path, { profile }))).toEqual([...expected, ...byProfile].sort());
  });
});
