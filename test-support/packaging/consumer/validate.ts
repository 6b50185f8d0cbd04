// A user's program on bagit-stream alone.
import { createReadStream } from "node:fs";
import { validateBag } from "@bagback/bagit-stream";

const report = await validateBag(createReadStream("photos.tar"));
console.log(report.valid);

// @ts-expect-error This would pass if the types had decayed to `any`.
export const wrong: string = report.valid;
