import { StorageError } from "../../ports/errors.js";
import type { VerifyReport } from "../../ports/restore-results.js";
import { forEach } from "../../shared/concurrency.js";
import { byPath } from "../../shared/text.js";
import type { RestoreContext } from "./context.js";
import { examine, type Finding } from "./copies/audit.js";
import { FileCold, FileDamaged } from "./copies/choice.js";
import type { Candidate } from "./copies/thaw.js";
import type { VerifyOptions } from "./options.js";
import { harmFound, rehearse } from "./rehearsal.js";

async function examineEachCopy(context: RestoreContext, { file, ledger }: Candidate): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const copy of file.copies)
    findings.push(await examine(context, { file: { ...file, copies: [copy] }, ledger }));
  // One finding that names every copy, from what the ledger now holds.
  const allBad = findings.every((finding) => finding instanceof FileDamaged);
  return allBad ? [await examine(context, { file, ledger })] : findings;
}

/**
 * A restore drill: reads and checks all that a restore would, writes nothing and requests no
 * thaw. Damage is reported, not thrown.
 */
export function verifyRestore(options: VerifyOptions): Promise<VerifyReport> {
  return rehearse(options, async ({ context, draft, files, ledger }) => {
    const { kind, identifier, allCopies } = options;
    const found = { files: 0, bytes: 0, goodCopies: 0 };
    const damaged: VerifyReport["damaged"] = [];
    const coldCopies: VerifyReport["coldCopies"] = [];
    context.meter.begin("checking", {
      filesTotal: files.length,
      bytesTotal: files.reduce((sum, { size }) => sum + size, 0),
    });

    await forEach(files, { width: context.capacity.reads, signal: context.signal }, async (file, signal) => {
      const scoped = { ...context, signal };
      const findings = allCopies
        ? await examineEachCopy(scoped, { file, ledger })
        : [await examine(scoped, { file, ledger })];
      const good = findings.filter((finding) => finding === "good").length;
      for (const finding of findings) {
        // Without a verdict on this file there is none on the object.
        if (finding instanceof StorageError && good === 0) throw finding;
        if (finding instanceof FileDamaged && findings.length === 1) damaged.push(finding.file);
        if (!(finding instanceof FileCold)) continue;
        for (const { store, key, backend } of finding.sources) {
          coldCopies.push({ path: file.path, store, key, url: backend.url(key) });
        }
      }
      found.goodCopies += good;
      found.files += Math.sign(good);
      found.bytes += Math.sign(good) * file.size;
      context.meter.add(file.size, 1);
    });

    return {
      kind,
      identifier,
      restorable: found.files === files.length,
      ...found,
      ...harmFound(damaged, ledger),
      coldCopies: coldCopies.sort(byPath),
      warnings: draft.warnings,
    };
  });
}
