// Shows what the verifier says. Text from the files only ever becomes text.
"use strict";

const byId = (id) => document.getElementById(id);
const wasm = Uint8Array.from(atob(byId("wasm").textContent), (character) => character.charCodeAt(0));
const workerUrl = URL.createObjectURL(new Blob([byId("worker").textContent], { type: "text/javascript" }));
let worker, files = [], downloads = [];

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const notice = (tone, heading, ...rest) => element("div", `verdict ${tone}`, element("h2", "", heading), ...rest);
const paragraph = (text) => element("p", "prose", text);
const facts = (rows) => element("dl", "facts", ...rows.flatMap(([label, text]) => [element("dt", "", label), element("dd", "prose", text)]));

function limits({ limits }) {
  const list = element("ul", "bullets", ...limits.map((limit) => element("li", "", limit)));
  return limits.length ? [element("h3", "", "This cannot show"), list] : [];
}

// A verdict must never stay on the page once what it was about has changed.
function forget() {
  worker?.terminate();
  worker = undefined;
  downloads.splice(0).forEach(URL.revokeObjectURL);
  ["verdict", "answer", "downloads", "paper"].forEach((id) => byId(id).replaceChildren());
  ["asking", "report", "progress"].forEach((id) => (byId(id).hidden = true));
}

// One request runs at a time. If the worker is forgotten meanwhile, the promise never settles.
function send(request, doing) {
  const module = worker ? undefined : wasm;
  worker ??= new Worker(workerUrl);
  const own = worker;
  const [bar, words] = byId("progress").children;
  bar.removeAttribute("value");
  words.textContent = `${doing}…`;
  byId("progress").hidden = false;
  byId("question").disabled = true;
  return new Promise((resolve) => {
    const finish = (answer) => {
      byId("progress").hidden = true;
      byId("question").disabled = false;
      resolve(answer);
    };
    const fail = (cause) => finish({ error: `The browser could not finish (${cause}). A very large export needs the command lazaret verify.` });
    own.onerror = (event) => own === worker && fail(event.message);
    own.onmessage = ({ data }) => {
      if (own !== worker) return;
      if (!("progress" in data)) return data.answer ? finish(data.answer) : fail(data.failure);
      bar.value = data.progress || 0;
      words.textContent = `${doing}: ${Math.floor(100 * bar.value)}% of ${data.name}`;
    };
    own.postMessage({ module, request });
  });
}

function showVerdict(answer) {
  const shown = byId("verdict");
  shown.dataset.json = JSON.stringify(answer.json ?? { valid: false, kind: answer.kind, rule: answer.rule });
  if (answer.valid) {
    const what = answer.json.form === "bundle" ? "The bundle's proofs hold." : "No entry is missing, altered or out of order, and each follows the rules.";
    const wrong = answer.json.permits?.wrong_count ? [notice("bad", "Something was allowed while it was held", paragraph("The permits that should have been refused are named below."))] : [];
    return shown.append(notice("good", "Valid", paragraph(what)), ...wrong, facts(answer.rows), ...limits(answer));
  }
  const heading = { rejected: "Not valid", "newer-release": "Not verified" }[answer.kind] ?? "Nothing was checked";
  shown.append(notice(answer.kind === "rejected" ? "bad" : "held", heading, paragraph(answer.words ?? answer.error)));
  if (answer.detail && answer.detail !== answer.words) {
    shown.append(element("details", "", element("summary", "", "Details, which may quote the file and so cannot be trusted"), element("pre", "", answer.detail)));
  }
}

function download(name, text, type) {
  const link = Object.assign(element("a", "button", `Save ${name}`), { download: name, href: URL.createObjectURL(new Blob([text], { type })) });
  downloads.push(link.href);
  return link;
}

function showReport({ page, tables, error }) {
  byId("report").hidden = false;
  if (error) return byId("paper").append(notice("held", "There is no report", paragraph(error)));
  byId("downloads").append(download("report.html", page, "text/html"), ...tables.map(({ name, text }) => download(name, text, "text/csv")));
  const frame = Object.assign(document.createElement("iframe"), { title: "The report" });
  frame.sandbox = "";
  // In a frame, the report's own links need its address spelt out.
  frame.srcdoc = page.replaceAll('href="#', 'href="about:srcdoc#');
  byId("paper").append(frame);
}

async function verify(event) {
  event.preventDefault();
  forget();
  if (!files.length) return showVerdict({ error: "Add an export or a bundle first." });
  const answer = await send({ do: "verify", trust: byId("trust").value, files }, "Verifying");
  showVerdict(answer);
  byId("asking").hidden = !answer.valid;
  if (answer.has_report) showReport(await send({ do: "report" }, "Writing the report"));
}

async function ask(event) {
  event.preventDefault();
  const shown = byId("answer");
  shown.replaceChildren();
  const [file] = byId("artifact").files;
  const answer = await send({ do: "ask", about: file ? { file } : { name: byId("name").value }, at: byId("day").value }, "Looking");
  if (!answer.valid) return shown.append(notice("held", "No answer", paragraph(answer.error)));
  shown.dataset.json = JSON.stringify(answer.json);
  const [tone, heading] = { true: ["bad", "It was held"], false: ["good", "It was not held"], null: ["held", "This record cannot tell"] }[answer.json.quarantined];
  shown.append(notice(tone, heading), facts(answer.rows.slice(answer.rows.findIndex(([label]) => label === "subject"))), ...limits(answer));
}

function choose(chosen) {
  forget();
  files = chosen;
  byId("chosen").replaceChildren(...files.map((file) => {
    const remove = Object.assign(element("button", "small", "Remove"), { type: "button", onclick: () => choose(files.filter((other) => other !== file)) });
    return element("li", "", element("bdi", "", file.name), remove);
  }));
}

const add = (added) => choose([...files.filter((file) => !added.some((other) => other.name === file.name && other.size === file.size)), ...added]);

byId("files").onchange = ({ target }) => (add([...target.files]), (target.value = ""));
byId("trust").oninput = forget;
byId("verifying").onsubmit = verify;
byId("asking").onsubmit = ask;
byId("asking").oninput = ({ target }) => {
  byId("answer").replaceChildren();
  if (target !== byId("day")) byId(target === byId("name") ? "artifact" : "name").value = "";
};
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  if (!byId("asking").contains(event.target)) return add([...event.dataTransfer.files]);
  if (byId("question").disabled) return;
  byId("artifact").files = event.dataTransfer.files;
  byId("artifact").dispatchEvent(new Event("input", { bubbles: true }));
};
