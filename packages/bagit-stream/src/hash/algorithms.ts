const HEX_LENGTHS = { md5: 32, sha1: 40, sha224: 56, sha256: 64, sha384: 96, sha512: 128 } as const;

/**
 * A digest algorithm, spelled as in a manifest's file name.
 * @useDeclaredType
 */
export type Algorithm = keyof typeof HEX_LENGTHS;

/** Lower-case hexadecimal digests by algorithm. */
export type Digests = Partial<Record<Algorithm, string>>;

/** Every supported algorithm, weakest first. */
export const ALGORITHMS: readonly Algorithm[] = Object.keys(HEX_LENGTHS) as Algorithm[];

/** Whether `name` is a supported algorithm, spelled exactly. */
export function isAlgorithm(name: string): name is Algorithm {
  return Object.hasOwn(HEX_LENGTHS, name);
}

/** The number of hexadecimal characters in a digest. */
export function digestLength(algorithm: Algorithm): number {
  return HEX_LENGTHS[algorithm];
}
