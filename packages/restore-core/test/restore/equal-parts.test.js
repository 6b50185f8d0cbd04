// Parts of one size ignore the files, so the manifests may share a part, and a run, with any payload.
import { expect, test, vi } from "vitest";
import { createWorld, KiB, noise, TAG_FILES } from "./world.js";

const files = { ...TAG_FILES, "data/huge": noise(20 * KiB) };
for (let index = 0; index < 12; index++) files[`data/${index}`] = noise(500 * index, index);

test.each([4096, 4608, 5120, 5632, 6144, 6656, 7000])(
  "a bag is valid in equal parts of %i bytes",
  async (partBytes) => {
    const world = await createWorld({ files });
    const { uploads } = world.destination;
    uploads.limits.equalSizes = true;
    const writePart = vi.spyOn(uploads, "writePart");
    await world.restore({ partBytes });
    await world.delivered();
    const places = writePart.mock.calls.map(([, place]) => place).sort((a, b) => a.number - b.number);
    const sizes = places.map(({ start, end }) => end - start);
    expect(sizes.pop()).toBeLessThanOrEqual(partBytes);
    expect(new Set(sizes)).toEqual(new Set([partBytes]));
  },
);
