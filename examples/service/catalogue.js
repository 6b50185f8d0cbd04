// A RegistryClient over a catalogue of one's own. Here it is JSON; yours may be SQL or an API.

function fileRecord(deposit, { path, size, digests, blob, withdrawn, history }) {
  return {
    identifier: `${deposit.identifier}/${path}`,
    path,
    state: withdrawn ? "deleted" : "active",
    size,
    digests,
    copies: ["primary", "replica"].map((store) => ({ store, key: blob })),
    events: history,
  };
}

/** @implements {import("@bagback/restore-core").RegistryClient} */
export class Catalogue {
  #deposits;

  constructor(deposits) {
    this.#deposits = new Map(deposits.map((deposit) => [deposit.identifier, deposit]));
  }

  async getObject(identifier, { signal } = {}) {
    signal?.throwIfAborted();
    const deposit = this.#deposits.get(identifier);
    if (!deposit) return undefined;
    return {
      ...deposit.description,
      identifier,
      name: identifier.split("/")[1],
      state: deposit.withdrawn ? "deleted" : "active",
      fileCount: deposit.files.filter((file) => !file.withdrawn).length,
    };
  }

  async getFile(identifier, { signal } = {}) {
    signal?.throwIfAborted();
    const [institution, name, ...path] = identifier.split("/");
    const deposit = this.#deposits.get(`${institution}/${name}`);
    const file = deposit?.files.find((one) => one.path === path.join("/"));
    return file && fileRecord(deposit, file);
  }

  async *listFiles({ identifier }, { signal } = {}) {
    signal?.throwIfAborted();
    const deposit = this.#deposits.get(identifier);
    for (const file of deposit.files) yield fileRecord(deposit, file);
  }

  async *listEvents({ identifier }, { signal } = {}) {
    signal?.throwIfAborted();
    yield* this.#deposits.get(identifier).history;
  }
}
