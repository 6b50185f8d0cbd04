/** Items that are made anew for each loop over them, so that they need not all be held. */
export const lazily = <T>(items: () => Iterator<T>): Iterable<T> => ({ [Symbol.iterator]: items });
