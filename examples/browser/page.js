const [input, profile, bar, verdict, findings] = ["file", "profile", "progress", "verdict", "findings"].map(
  (id) => document.getElementById(id),
);
let worker;
let chosen;

// Names come from the bag, so they only ever go into the page as text.
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function conclude(status, text, items = []) {
  bar.hidden = true;
  Object.assign(verdict, { className: status, textContent: text });
  findings.replaceChildren(...items);
}

function showReport(name, { status, payload, counts, findings: list }) {
  const items = list.map(({ severity, code, path, line, message, advice }) => {
    const place = line ? ` ${path}, line ${line}:` : "";
    return element(
      "li",
      "",
      element("b", severity, code),
      `${place} ${message}`,
      element("small", "", advice),
    );
  });
  const facts = `Files: ${payload.files}. Errors: ${counts.errors}. Warnings: ${counts.warnings}.`;
  conclude(status, `${name} is ${status}. ${facts}`, items);
}

function validate(file) {
  if (!file) return;
  chosen = file;
  worker?.terminate();
  conclude("", `Checking ${file.name}…`);
  bar.hidden = false;
  bar.removeAttribute("value");
  worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  worker.onerror = () => conclude("invalid", "The validator could not be loaded.");
  worker.onmessage = ({ data: { progress, report, error } }) => {
    if (report) showReport(file.name, report);
    else if (error) conclude("invalid", error);
    else if (progress.totalBytes) bar.value = progress.bytes / progress.totalBytes;
  };
  worker.postMessage({ file, profile: profile.value });
}

input.addEventListener("change", () => validate(input.files[0]));
profile.addEventListener("change", () => validate(chosen));
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  validate(event.dataTransfer.files[0]);
});
