import { createHash } from "node:crypto";
import { BagbackError, messageOf } from "../../ports/errors.js";
import type { MailSender } from "../../ports/mail.js";
import { abortable } from "../../shared/abort.js";
import type { Settings } from "../../shared/settings/settings.js";
import { SECOND } from "../../shared/time.js";

const VARIABLE = "BAGBACK_SMTP_URL";
const TIMEOUTS = { connectionTimeout: 10 * SECOND, greetingTimeout: 10 * SECOND, socketTimeout: 30 * SECOND };

function serverOf(text: string) {
  try {
    const { protocol, hostname, port, username, password } = new URL(text);
    if (!/^smtps?:$/.test(protocol) || !hostname) return undefined;
    const host = hostname.replace(/^\[|\]$/g, "");
    const secure = protocol === "smtps:";
    const auth = username
      ? { user: decodeURIComponent(username), pass: decodeURIComponent(password) }
      : undefined;
    const isLocal = /^(localhost|127(\.\d+){3}|::1)$/.test(host);
    // A password never crosses the network in the clear, and a relay on this host needs no certificate.
    const tls = { requireTLS: Boolean(auth) && !isLocal, ignoreTLS: isLocal };
    return { host, port: Number(port) || (secure ? 465 : 587), secure, auth, ...tls, ...TIMEOUTS };
  } catch {
    return undefined;
  }
}

/** Undefined if no server is set. nodemailer is loaded with the first message. */
export function smtpSender(variables: Settings, from: string): MailSender | undefined {
  const text = variables.text(VARIABLE);
  const connection = text === undefined ? undefined : serverOf(text);
  if (text && !connection) variables.problem(VARIABLE, "must be a URL such as smtp://user:password@host:587");
  if (!connection) return undefined;
  return async ({ id, ...mail }, { signal }) => {
    const transport = (await import("nodemailer")).createTransport(connection);
    // A message that is sent twice, after a crash, is then known for the same one.
    const messageId = `<${createHash("sha256").update(id).digest("hex").slice(0, 32)}@${from.split("@")[1]}>`;
    try {
      const { response, rejected = [] } = await abortable(
        transport.sendMail({ ...mail, from, messageId }),
        signal,
      );
      return rejected.length > 0
        ? `The server refused ${rejected.join(", ")}, and took the others.`
        : response;
    } catch (error) {
      signal.throwIfAborted();
      // A wrong password is put right in the settings, and the message should go then.
      const { responseCode = 0, code } = error as { responseCode?: number; code?: string };
      const isFinal = responseCode >= 550 && (code === "EENVELOPE" || code === "EMESSAGE");
      throw new BagbackError(isFinal ? "REJECTED" : "UNAVAILABLE", messageOf(error));
    } finally {
      transport.close();
    }
  };
}
