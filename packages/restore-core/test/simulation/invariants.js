// The six invariants of docs/design.md, watched while a schedule runs and checked when it has ended.
import { intercept } from "../restore/intercept.js";

export class Invariants {
  broken = [];
  commits = 0;
  /** Saves that no lease can fence: each may undo or repeat a Success. */
  strayWrites = 0;

  constructor(sim, expected) {
    const { primary, replica, destination, state } = sim.world;
    this.sim = sim;
    this.expected = expected;
    this.earlier = destination.get(expected.key);

    intercept(destination.uploads, "complete", async (complete, ...args) => {
      await complete(...args);
      this.commits += 1;
      this.#checkDelivery(Buffer.from(destination.get(expected.key)));
    });
    for (const store of [primary, replica]) {
      for (const method of ["write", "remove"]) {
        intercept(store, method, async () => this.#break(5, `${method} on preservation storage`));
      }
    }
    intercept(state, "write", (write, key, bytes, options) => {
      if (
        expected.payload.some((file) => file.length > 32 && Buffer.from(bytes).includes(file.subarray(0, 32)))
      ) {
        this.#break(6, `payload in ${key}`);
      }
      return write(key, bytes, options);
    });
  }

  #break(invariant, detail) {
    this.broken.push(`Invariant ${invariant}: ${detail}`);
  }

  #checkDelivery(bytes) {
    const { expected } = this;
    if (expected.flaw === "no digest") this.#break(2, "a file with no digest was delivered");
    else if (!expected.payload.every((file) => bytes.includes(file)))
      this.#break(1, "wrong payload was published");
    else if (expected.flaw) this.#break(1, "a damaged object was published");
    else if (!bytes.equals(expected.bytes)) this.#break(2, "the manifests differ from an unbroken run's");
  }

  holds(bytes) {
    if (bytes > this.expected.mostHeld) this.#break(6, `${bytes} bytes of payload were held at once`);
  }

  saving(item, read) {
    if (item.status !== "Success") return;
    if (item.action !== "glacier" && this.commits === 0) this.#break(3, "Success came before the commit");
    if (read.status === "Success") this.#break(3, "Success was saved over a Success that could be seen");
  }

  async checkEnd(items) {
    const { destination, state, registry, primary } = this.sim.world;
    const { flaw, key } = this.expected;
    const restores = items.filter(({ action }) => action !== "glacier");
    const mails = registry.saves.filter(({ status, action }) => status === "Success" && action !== "glacier");
    if (mails.length > restores.length + this.strayWrites)
      this.#break(3, `Success was saved ${mails.length} times`);

    const last = items.at(-1);
    if (last.status !== (flaw ? "Failed" : "Success"))
      this.#break(4, `the item is ${last.status}: ${last.note}`);
    if (restores.length > 1) this.#break(4, "there are two follow-up items");
    if (items.some(({ node, retry }) => node || retry)) this.#break(4, "an item is still claimed or open");
    if (flaw && String(destination.get(key)) !== String(this.earlier))
      this.#break(1, "the earlier copy was lost");
    if (!flaw && this.earlier && !mails.some(({ note }) => note.includes("was replaced")))
      this.#break(1, "something else at the key was replaced without a word");
    if (!flaw && this.commits === 0) this.#break(4, "nothing was delivered");
    // Only the requests that were in flight when a fault struck may be made twice.
    if (
      primary.thawRequests.length >
      primary.keys().length + this.sim.struck.length * this.sim.capacity.reads
    )
      this.#break(4, "thaws were repeated");
    for await (const { id } of destination.uploads.list("")) this.#break(4, `upload ${id} is still open`);
    if (state.keys().length > 0) this.#break(4, `state was left: ${state.keys()}`);
  }
}
