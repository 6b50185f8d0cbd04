import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Settings } from "@bagback/restore-core";
import type { NsqSecurity } from "../queue/security.js";
import { decode } from "./env-file.js";

const TLS_VARIABLES = ["NSQ_TLS_CA", "NSQ_TLS_CERT", "NSQ_TLS_KEY", "NSQ_TLS_SERVER_NAME"];
const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----([^-]*)-----END \1-----/g;
const HOST_NAME = /^(?![\d.]+$)[\w.-]+$/;

/** The blocks of `text` with their line ends put right, since a web form may have turned those into spaces. */
function tidyPem(text: string): string {
  const blocks = [...text.matchAll(PEM_BLOCK)].map(([, label, body = ""]) => {
    const lines = body.replace(/\s|\\[rn]/g, "").match(/.{1,64}/g) ?? [];
    return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----\n`].join("\n");
  });
  return blocks.join("");
}

/** A variable that holds PEM, as ECS passes it, or the path of a file that does. No problem repeats its value. */
function pemFrom(
  settings: Settings,
  name: string,
  kind: string,
  parse: (pem: string) => unknown,
): string | undefined {
  const value = settings.text(name);
  if (value === undefined) return undefined;
  try {
    const pem = tidyPem(value.includes("-----BEGIN") ? value : decode(readFileSync(value)));
    parse(pem);
    return pem;
  } catch (error) {
    const { syscall, code } = error as NodeJS.ErrnoException;
    settings.problem(
      name,
      syscall ? `is neither PEM nor a file that can be read (${code})` : `holds no ${kind}`,
    );
    return undefined;
  }
}

/** Reads `NSQ_TLS`, `NSQ_TLS_*` and `NSQ_AUTH_SECRET`. */
export function nsqSecurityFrom(settings: Settings): NsqSecurity {
  const authSecret = settings.text("NSQ_AUTH_SECRET");
  const switched = settings.choice("NSQ_TLS", ["true", "false"]);
  const given = TLS_VARIABLES.find((name) => settings.text(name));
  if (switched === "false" && given) settings.problem("NSQ_TLS", `is false, but ${given} is set`);
  if (switched !== "true" && !given) return { authSecret };

  const certificateIn = (name: string): string | undefined =>
    pemFrom(settings, name, "certificate in PEM", (pem) => new X509Certificate(pem));
  const [ca, cert] = [certificateIn("NSQ_TLS_CA"), certificateIn("NSQ_TLS_CERT")];
  const key = pemFrom(settings, "NSQ_TLS_KEY", "private key in PEM without a passphrase", createPrivateKey);
  if (settings.text("NSQ_TLS_CERT", "NSQ_TLS_KEY")) {
    settings.required("NSQ_TLS_CERT");
    settings.required("NSQ_TLS_KEY");
  }
  if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    settings.problem("NSQ_TLS_KEY", "is not the key of NSQ_TLS_CERT");
  }
  const serverName = settings.parsed(
    "NSQ_TLS_SERVER_NAME",
    "a host name",
    (text) => HOST_NAME.exec(text)?.[0],
  );
  return { authSecret, tls: { ca, cert, key, serverName } };
}
