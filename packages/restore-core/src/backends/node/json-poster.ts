import { messageOf } from "../../ports/errors.js";
import type { JsonPoster } from "../../ports/recovery/services.js";
import { Scope } from "../../shared/abort.js";

const LARGEST_REPLY = 64 * 1024;

/** The receiver has taken the POST by now, so a reply that is slow, huge or no JSON only goes unread. */
async function messageIn({ body }: Response): Promise<string | undefined> {
  try {
    let reply = Buffer.alloc(0);
    for await (const chunk of body ?? []) {
      reply = Buffer.concat([reply, chunk]);
      if (reply.length > LARGEST_REPLY) return undefined;
    }
    const { message } = JSON.parse(reply.toString());
    return typeof message === "string" ? message : undefined;
  } catch {
    return undefined;
  }
}

/** Only a 2xx counts. A redirect is not followed, since that would turn the POST into a GET. */
export function jsonPoster(timeoutMs: number): JsonPoster {
  return async ({ url, username, password = "" }, body, { signal }) => {
    const headers: Record<string, string> = { "Content-Type": "application/json" };
    if (username)
      headers.Authorization = `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;
    const scope = new Scope(signal);
    const timer = setTimeout(
      () => scope.abort(new Error(`It gave no answer in ${timeoutMs / 1000} s.`)),
      timeoutMs,
    );
    try {
      const request = { method: "POST", headers, body: JSON.stringify(body), redirect: "manual" } as const;
      const response = await fetch(url, { ...request, signal: scope.signal });
      const message = await messageIn(response);
      if (response.ok) return message;
      throw new Error(`It answered ${response.status}${message ? `: ${message}` : "."}`);
    } catch (error) {
      // The rest of the URL may hold a token.
      const reason = messageOf((error as Error).cause ?? error) || messageOf(error);
      throw new Error(`${new URL(url).host} did not take the POST. ${reason}`, { cause: error });
    } finally {
      clearTimeout(timer);
      scope.close();
    }
  };
}
