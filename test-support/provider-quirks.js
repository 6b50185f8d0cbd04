// Rules for the fault proxy that make the server behind it behave as some provider does.
//
//   proxy.add(idleLimit(200));

/** AWS refuses an upload whose body is silent for 20 seconds. The log's entry gains the fault `idle`. */
export const idleLimit = (idleMs = 20_000) => ({ method: "PUT", idleMs });

/** R2 and GCS unzip an object stored with `Content-Encoding: gzip`, unless the request accepts gzip. */
export const unzipsObjects = () => ({ when: ({ method }) => /^(GET|HEAD)$/.test(method), unzip: true });
