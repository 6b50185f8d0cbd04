const folded = (text: string): string => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

/** Tests whether every word of a query is in the given texts, whatever the case and accents. */
export function matcherOf(query = ""): (...texts: (string | undefined)[]) => boolean {
  const words = folded(query).split(/\s+/).filter(Boolean);
  if (words.length === 0) return () => true;
  return (...texts) => {
    const text = folded(texts.join(" "));
    return words.every((word) => text.includes(word));
  };
}
