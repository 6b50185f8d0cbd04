declare module "unbzip2-stream/lib/bit_iterator.js" {
  export interface Bits {
    readonly bytesRead: number;
  }
  export default function bitIterator(nextBuffer: () => Uint8Array | undefined): Bits;
}

declare module "unbzip2-stream/lib/bzip2.js" {
  import type { Bits } from "unbzip2-stream/lib/bit_iterator.js";

  const bzip2: {
    /** The block size, in units of 100,000 bytes. */
    header(bits: Bits): number;
    /** Decodes one block, and gives the stream's running CRC, or null at the stream's end. */
    decompress(
      bits: Bits,
      put: (byte: number) => void,
      work: Int32Array,
      size: number,
      crc: number,
    ): number | null;
  };
  export default bzip2;
}
