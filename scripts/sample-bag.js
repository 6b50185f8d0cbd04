// A small bag under the APTrust profile, made from nothing, for the demo.
import { join } from "node:path";
import { builtInProfile } from "@bagback/bagit-stream";
import { writeBag } from "@bagback/bagit-stream/node";

export const DELETED_IN_THE_DEMO = "data/drafts/captions-draft.txt";

/** A greyscale picture in the PGM format: rings, `spacing` pixels apart. */
function picture(spacing) {
  const side = 512;
  const pixels = Uint8Array.from({ length: side * side }, (_, index) => {
    const radius = Math.hypot((index % side) - side / 2, index / side - side / 2);
    return 127 + 127 * Math.cos((2 * Math.PI * radius) / spacing);
  });
  return Buffer.concat([Buffer.from(`P5 ${side} ${side} 255\n`), pixels]);
}

/** Writes `photos.tar` into a folder, and gives its path. */
export async function writeSampleBag(folder) {
  const payload = {
    "captions.csv": "file,caption\nplates/ripples.pgm,Close rings\nplates/étang calme.pgm,Wide rings\n",
    "drafts/captions-draft.txt": "This file is deleted before the restore.\n",
    "plates/ripples.pgm": picture(16),
    "plates/étang calme.pgm": picture(64),
  };
  const path = join(folder, "photos.tar");
  await writeBag(
    Object.entries(payload).map(([name, content]) => ({ path: name, content })),
    path,
    {
      profile: builtInProfile("aptrust"),
      tags: [
        { label: "Source-Organization", value: "Example University" },
        { file: "aptrust-info.txt", label: "Title", value: "Test plates" },
        { file: "aptrust-info.txt", label: "Access", value: "Institution" },
      ],
    },
  );
  return path;
}
