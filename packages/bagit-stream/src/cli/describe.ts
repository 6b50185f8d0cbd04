// Reports as lines for people.

import { formatBytes } from "../bytes.js";
import type { Finding } from "../findings.js";
import { counted, printable } from "../text.js";
import type { Report } from "../validate/types.js";

const SHOWN_OF_A_KIND = 20;
const QUALIFIERS = {
  full: "",
  completeness: " as far as names go (no digest was checked)",
  fast: " as far as Payload-Oxum goes (no digest was checked)",
};

export const describePayload = ({ files, bytes }: Report["payload"]): string =>
  `${counted(files, "file")}, ${formatBytes(bytes)}`;

function describeFinding({ severity, code, path, line, message, expected, actual }: Finding): string[] {
  const place =
    line === undefined && message.includes(printable(path)) ? "" : `${path}${line ? `:${line}` : ""}: `;
  const lines = [`  ${severity} ${code}: ${place}${message}`];
  if (code === "CHECKSUM_MISMATCH") lines.push(`      expected ${expected}`, `      actual   ${actual}`);
  if (code === "PROFILE_TAG_VALUE" || code === "PROFILE_IDENTIFIER") lines.push(`      expected ${expected}`);
  return lines;
}

/** Findings that share their advice stand together, with the advice once after them. */
export function describeFindings(findings: readonly Finding[]): string[] {
  const kinds = new Map<string, Finding[]>();
  for (const finding of findings) {
    const key = finding.severity + finding.code + finding.advice;
    const kind = kinds.get(key) ?? [];
    kind.push(finding);
    kinds.set(key, kind);
  }
  return [...kinds.values()].flatMap((kind) => [
    ...kind.slice(0, SHOWN_OF_A_KIND).flatMap(describeFinding),
    ...(kind.length > SHOWN_OF_A_KIND ? ["      ... and more like these, which --json lists."] : []),
    `    > ${kind[0]?.advice}`,
  ]);
}

export function describeReport(name: string, report: Report): string[] {
  const { status, mode, counts, payload } = report;
  const verdict = {
    valid: `valid${QUALIFIERS[mode]}: ${describePayload(payload)}`,
    incomplete: `incomplete: ${counted(counts.errors, "file")} to fetch`,
    invalid: `invalid: ${counted(counts.errors, "error")}`,
  }[status];
  const warnings = counts.warnings > 0 ? `, ${counted(counts.warnings, "warning")}` : "";
  return [`${name} is ${verdict}${warnings}`, ...describeFindings(report.findings)];
}

export function describeInfo(report: Report): string[] {
  const facts = {
    Name: report.root,
    Container: report.container,
    Payload: describePayload(report.payload),
    Manifests: report.manifests.join(", "),
    "Tag manifests": report.tagManifests.join(", "),
  };
  return [
    ...Object.entries(facts).map(([label, value]) => `${label.padEnd(14)}${value || "none"}`),
    ...Object.entries(report.tags).flatMap(([path, tags]) => [
      "",
      path,
      ...tags.flatMap(({ label, value }) => `  ${label}: ${value.replaceAll("\n", "\n    ")}`.split("\n")),
    ]),
  ];
}
