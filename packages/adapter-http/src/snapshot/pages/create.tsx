import type { Snapshots } from "@bagback/restore-core/snapshot";
import { Hono } from "hono";
import { type Fields, readForm } from "../../frame/body.js";
import type { Ctx, Env } from "../../frame/feature.js";
import { goTo, linkTo } from "../../frame/links.js";
import { explain, Refusal } from "../../frame/refusal.js";
import { Card } from "../../ui/elements.js";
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
              <option value="clear">Empty the space</option>
              <option value="keep" selected={field("afterwards") === "keep"}>
                Leave the space as it is
              </option>
            </select>
            <small id="afterwards-hint">
              A space that is to be emptied is read-only meanwhile, if its store allows. Only what the
              snapshot holds unchanged is removed.
            </small>
          </div>
          <button type="submit" class="primary">
            Create snapshot
          </button>
        </Form>
      </Card>
    ),
  });
}

export const createPages = (snapshots: Snapshots): Hono<Env> =>
  new Hono<Env>()
    .get(PATH, (c) => showForm(c))
    .post(PATH, async (c) => {
      const field = await readForm(c);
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
