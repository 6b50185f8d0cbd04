import { Hono } from "hono";
import { readForm } from "../frame/body.js";
import { sessionCookie } from "../frame/cookies.js";
import type { Ctx, Env } from "../frame/feature.js";
import { goTo, linkTo } from "../frame/links.js";
import { explain, Refusal } from "../frame/refusal.js";
import { Notice } from "../ui/elements.js";
import { Field, Form } from "../ui/forms.js";
import { render } from "../ui/layout.js";
import { NameField } from "./fields.js";
import type { Setup } from "./setup.js";

/** Where to go after signing in. Browsers read `//host` and `/\host` as other sites. */
function nextOf(c: Ctx): string | undefined {
  const next = c.req.query("next") ?? "";
  return /^\/(?![/\\])[!-~]*$/.test(next) ? next : undefined;
}

export function signInPages(setup: Setup): Hono<Env> {
  async function show(c: Ctx, name = "", refusal?: Refusal): Promise<Response> {
    const body = (
      <Form action={linkTo("/sign-in", { next: nextOf(c) })} class="fields">
        {(await setup.isDue()) && (
          <Notice tone="warn">
            This archive has no administrator yet. Open the set-up link that the server printed when it
            started.
          </Notice>
        )}
        <NameField value={name} />
        <Field name="password" label="Password" type="password" autocomplete="current-password" required />
        <button type="submit" class="primary">
          Sign in
        </button>
      </Form>
    );
    return render(c, { title: "Sign in", refusal, body });
  }

  return new Hono<Env>()
    .get("/sign-in", (c) => (c.var.account ? goTo(c, nextOf(c) ?? "/") : show(c)))
    .post("/sign-in", async (c) => {
      const { accounts } = c.var.site;
      const field = await readForm(c);
      const name = field("username").trim();
      try {
        const account = await accounts.checkPassword(name, field("password"), { from: c.env.address });
        if (!account) throw new Refusal(401, "The name or the password is wrong.");
        await accounts.closeSessionAsync(c.var.visitor);
        sessionCookie.set(c, await accounts.openSessionAsync(account.name));
        return goTo(c, nextOf(c) ?? "/");
      } catch (error) {
        return show(c, name, explain(c, error));
      }
    })
    .post("/sign-out", async (c) => {
      await c.var.site.accounts.closeSessionAsync(c.var.visitor);
      sessionCookie.clear(c);
      return goTo(c, "/sign-in", "You are signed out.");
    });
}
