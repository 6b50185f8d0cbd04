import type { ArchiveSnapshots } from "@bagback/restore-core/archive";
import { placeOf } from "@bagback/restore-core/wording";
import { Hono } from "hono";
import { type Fields, readForm } from "../../frame/body.js";
import type { Ctx, Env } from "../../frame/feature.js";
import { goTo, linkTo } from "../../frame/links.js";
import { explain, Refusal } from "../../frame/refusal.js";
import { Card, Facts, Notice } from "../../ui/elements.js";
import { Form, TextArea } from "../../ui/forms.js";
import { render } from "../../ui/layout.js";
import { accessOf } from "../access.js";
import { EmailField, OVERVIEW, pathOf } from "./parts.js";

const PATH = "/snapshots/new";

function spaceOf(c: Ctx) {
  const { host, storeId, spaceId } = c.req.query();
  if (!spaceId) throw new Refusal(400, "Choose a space on the Snapshots page first.");
  return { host, storeId, spaceId };
}

function showForm(c: Ctx, field: Fields = () => "", refusal?: Refusal): Promise<Response> {
  const space = spaceOf(c);
  const asksToEmpty = field("afterwards").endsWith("clear");
  return render(c, {
    title: `Create a snapshot of ${space.spaceId}`,
    lead: "Every item is copied to preservation storage with its properties, and read back.",
    parent: OVERVIEW,
    refusal,
    body: (
      <Card>
        <Form action={linkTo(PATH, space)} class="fields padded">
          <TextArea name="description" label="Description" rows={3} value={field("description")} />
          <EmailField value={field("email")} hint="Optional. For a message when the snapshot is complete." />
          <div class="field">
            <label for="afterwards">Once it is preserved</label>
            <select id="afterwards" name="afterwards" aria-describedby="afterwards-hint">
              <option value="keep" selected={!asksToEmpty}>
                Leave the space as it is
              </option>
              <option value="confirm-clear" selected={asksToEmpty}>
                Empty the space…
              </option>
            </select>
            <small id="afterwards-hint">You are asked to confirm before a space is emptied.</small>
          </div>
          <button type="submit" class="primary">
            Create snapshot
          </button>
        </Form>
      </Card>
    ),
  });
}

function copiesText(count: number): string {
  if (count === 0)
    return "Bagback will keep no copy. The only ones will be those of the outside preservation system, and the space is emptied on its word.";
  if (count === 1) return "Only 1 copy will exist. If it is lost or damaged, the items are gone for good.";
  return `${count} copies will exist, one on each node.`;
}

/** Says what will be left once the space is empty, and posts the same fields again with the answer. */
function showConfirmation(c: Ctx, field: Fields, nodes: ArchiveSnapshots["nodes"]): Promise<Response> {
  const space = spaceOf(c);
  const places = nodes.map(({ name, url }) => [`Node ${name}`, <code>{placeOf(url)}</code>]);
  return render(c, {
    title: `Empty ${space.spaceId} once it is preserved?`,
    lead: "The space is read-only meanwhile, if its store allows. Only what the snapshot holds unchanged is removed.",
    parent: OVERVIEW,
    body: (
      <div class="stack">
        <Notice tone={nodes.length > 1 ? "info" : "warn"}>{copiesText(nodes.length)}</Notice>
        <Card>
          {nodes.length > 0 && <Facts list facts={Object.fromEntries(places)} />}
          <Form action={linkTo(PATH, space)} class="padded">
            <input type="hidden" name="description" value={field("description")} />
            <input type="hidden" name="email" value={field("email")} />
            <div class="actions">
              <button type="submit" name="afterwards" value="keep" class="primary">
                Create, and leave the space
              </button>
              <button type="submit" name="afterwards" value="clear">
                Create, and empty the space
              </button>
            </div>
          </Form>
        </Card>
      </div>
    ),
  });
}

export const createPages = (snapshots: ArchiveSnapshots): Hono<Env> =>
  new Hono<Env>()
    .get(PATH, (c) => showForm(c))
    .post(PATH, async (c) => {
      const field = await readForm(c);
      if (field("afterwards") === "confirm-clear") return showConfirmation(c, field, snapshots.nodes);
      const request = {
        ...spaceOf(c),
        description: field("description"),
        userEmail: field("email"),
        clearSource: field("afterwards") === "clear",
      };
      try {
        const { client } = accessOf(snapshots, c.var.account);
        return goTo(c, pathOf(await client.create(request, { signal: c.req.raw.signal })));
      } catch (error) {
        return showForm(c, field, explain(c, error));
      }
    });
