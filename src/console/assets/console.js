// Conveniences only: every page works without this script.
"use strict";

const REFRESH_INTERVAL_MS = 2000;
const REFRESH_PATIENCE_MS = 10000;
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

// The demo's address carries its token after the #, which a browser never sends.
function takeTokenFromAddress() {
  const field = document.getElementById("token");
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!field || !token) return;
  field.value = token;
  history.replaceState(null, "", location.pathname);
}

function focusSearchOnSlash() {
  document.addEventListener("keydown", (event) => {
    const box = document.getElementById("q");
    if (event.key !== "/" || !box || event.target.matches("input, textarea, select")) return;
    event.preventDefault();
    box.focus();
  });
}

function offerCopying() {
  for (const button of all("[data-copy]")) {
    button.hidden = !navigator.clipboard;
    button.addEventListener("click", async () => {
      const command = button.closest(".instruction").querySelector("pre").textContent;
      button.textContent = await navigator.clipboard.writeText(command).then(() => "Copied", () => "Not copied");
      setTimeout(() => (button.textContent = "Copy"), 1500);
    });
  }
}

function offerSelectingAll() {
  const master = document.getElementById("select-all");
  if (!master) return;
  const boxes = all("input[name=item][type=checkbox]");
  master.closest("label").hidden = false;
  master.form.addEventListener("change", (event) => {
    if (event.target === master) boxes.forEach((box) => (box.checked = master.checked));
    const count = boxes.filter((box) => box.checked).length;
    master.checked = count === boxes.length;
    master.indeterminate = count > 0 && !master.checked;
    document.getElementById("selected").textContent = count ? `${count} selected` : "Select all";
  });
}

// Swaps in a region's new content, unless that would take a selection away; the focus is put back.
function renew(region, fresh) {
  const selection = getSelection();
  if (!fresh || fresh.isEqualNode(region) || (!selection.isCollapsed && selection.containsNode(region, true))) return;
  const focused = region.contains(document.activeElement) && document.activeElement.getAttribute("href");
  region.replaceChildren(...fresh.childNodes);
  all("a", region).find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

function keepLive() {
  const pulse = document.getElementById("pulse");
  if (!pulse) return;
  const report = (tone, words) => {
    pulse.hidden = false;
    pulse.className = `badge ${tone}`;
    if (pulse.textContent !== words) pulse.textContent = words;
    document.body.classList.toggle("outdated", tone === "bad");
  };
  const refresh = async () => {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(REFRESH_PATIENCE_MS) });
    if (answer.status === 401) return location.reload();
    if (!answer.ok) return report("bad", "out of date: the ledger is unavailable");
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    all("[data-live]").forEach((region) => renew(region, page.getElementById(region.id)));
    report("good", "live");
  };
  const repeat = async () => {
    if (!document.hidden) await refresh().catch(() => report("bad", "out of date: no answer from the server"));
    setTimeout(repeat, REFRESH_INTERVAL_MS);
  };
  report("good", "live");
  setTimeout(repeat, REFRESH_INTERVAL_MS);
}

// Back can restore a page whole: with its old ticks and counts, and after signing out.
addEventListener("pageshow", (event) => event.persisted && location.reload());

takeTokenFromAddress();
focusSearchOnSlash();
offerCopying();
offerSelectingAll();
keepLive();
