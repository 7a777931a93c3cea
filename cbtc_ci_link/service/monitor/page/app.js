// Asks the monitor again and again, and shows only the last answer: with no answer, nothing is shown but that.

const POLL_INTERVAL_MS = 250;
const TIMEOUT_MS = 1200;

const element = (id) => document.getElementById(id);
const opened = () => [...document.querySelectorAll("details[open]")].map(({ id }) => id);
const options = new URLSearchParams(location.search);
const shown = new Map();
let lastAnswer = "–";
let round = 0;
// Not kept in the address, so that the page always opens on the neighbour that is worst off.
let chosen = null;

// Changes only what differs, so that selected text, scroll positions and opened lists survive.
function patch(old, fresh) {
  const olds = [...old.childNodes], news = [...fresh.childNodes];
  news.forEach((node, at) => {
    const was = olds[at];
    if (!was) return old.append(node);
    if (was.isEqualNode(node)) return;
    if (node.nodeType !== Node.ELEMENT_NODE || was.nodeName !== node.nodeName) return was.replaceWith(node);
    for (const { name } of [...was.attributes]) if (!node.hasAttribute(name)) was.removeAttribute(name);
    for (const { name, value } of node.attributes) if (was.getAttribute(name) !== value) was.setAttribute(name, value);
    patch(was, node);
  });
  olds.slice(news.length).forEach((node) => node.remove());
}

function show({ title, parts }) {
  document.title = title;
  for (const part of document.querySelectorAll("[data-live]")) {
    const markup = (parts[part.id] ?? "").trim();
    if (shown.get(part) === markup) continue;
    document.querySelector("main").classList.toggle(`has-${part.id}`, markup !== "");
    const fresh = document.createElement("template");
    fresh.innerHTML = markup;
    const open = opened();
    for (const list of fresh.content.querySelectorAll("details")) list.open = open.includes(list.id);
    patch(part, fresh.content);
    shown.set(part, markup);
  }
}

function showUnanswered() {
  const notice = element("unanswered");
  notice.content.querySelector("time").textContent = lastAnswer;
  show({ title: notice.dataset.title, parts: { verdict: notice.innerHTML } });
}

function query() {
  const asked = new URLSearchParams(options);
  asked.set("lang", document.documentElement.lang);
  asked.set("utc_offset", -new Date().getTimezoneOffset());
  if (chosen !== null) asked.set("neighbour", chosen);
  for (const id of opened()) asked.append("open", id);
  return asked;
}

// A call ends the round of asking before it, so that an older answer never replaces a newer one.
async function keepPolling() {
  const mine = ++round;
  while (mine === round) {
    const abort = new AbortController();
    setTimeout(() => abort.abort(), TIMEOUT_MS);
    try {
      const response = await fetch(`live?${query()}`, { signal: abort.signal });
      const answer = await response.json();
      if (mine !== round) return;
      show(answer);
      lastAnswer = document.querySelector("#verdict time").textContent;
    } catch {
      showUnanswered();
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
  }
}

function setOption(name, value) {
  if (value) options.set(name, value);
  else options.delete(name);
  history.replaceState(null, "", `?${options}`);
}

element("filter").value = options.get("filter") ?? "";
element("filter").addEventListener("input", ({ target }) => setOption("filter", target.value));
element("save").addEventListener("click", ({ target }) => (target.search = query()));
element("language").addEventListener("click", ({ target }) => {
  setOption("lang", target.value);
  location.reload();
});
document.addEventListener("click", ({ target }) => {
  chosen = target.closest("[data-neighbour]")?.dataset.neighbour ?? chosen;
});
// A browser slows the timers of a hidden tab, so what it showed may be old by the time that it is seen again.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  show({ title: "cbtc-ci-link", parts: {} });
  keepPolling();
});
keepPolling();
