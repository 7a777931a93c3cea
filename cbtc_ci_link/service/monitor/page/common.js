// What all pages share. The server decides names, order and words; the browser only puts its parts in place.

const POLL_TIMEOUT_MS = 1200;

const shown = new Map();
const options = new URLSearchParams(location.search);

export const element = (id) => document.getElementById(id);
const opened = () => [...document.querySelectorAll("details[open]")].map(({ id }) => id);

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

// Fills each element that has `data-live` from the part with its id. One with no part is emptied.
export function show({ title, parts }) {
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

// An option is kept in the page's address, so that it survives a reload and can be sent to someone.
export const option = (name) => options.get(name) ?? "";

export function setOption(name, value) {
  if (value) options.set(name, value);
  else options.delete(name);
  history.replaceState(null, "", `?${options}`);
}

// The options, with the reader's language, time zone and opened lists.
export function query() {
  const asked = new URLSearchParams(options);
  asked.set("lang", document.documentElement.lang);
  asked.set("utc_offset", -new Date().getTimezoneOffset());
  asked.set("zone", Intl.DateTimeFormat().resolvedOptions().timeZone);
  for (const id of opened()) asked.append("open", id);
  return asked;
}

// Asks again and again, and shows only the last answer. `ask(signal)` gives the promise of a response.
// The function that it returns asks at once, and ends the round before it, so that no older answer replaces a newer.
export function keepPolling({ ask, intervalMs, onAnswer = show, onSilence }) {
  let round = 0;
  async function poll() {
    const mine = ++round;
    while (mine === round) {
      const abort = new AbortController();
      setTimeout(() => abort.abort(), POLL_TIMEOUT_MS);
      try {
        const answer = await (await ask(abort.signal)).json();
        if (mine === round) onAnswer(answer);
      } catch {
        if (mine === round) onSilence();
      }
      await new Promise((resolve) => setTimeout(resolve, intervalMs));
    }
  }
  // A browser slows the timers of a hidden tab, so what it showed may be old by the time that it is seen again.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) return;
    show({ title: "cbtc-ci-link", parts: {} });
    poll();
  });
  poll();
  return poll;
}

// A click on a device in the list of changes brings its row into sight.
function findDevice({ find, findKind, findDevice }) {
  const table = `#${find === "send" ? "sent" : "received"} [data-kind="${findKind}"]`;
  const rows = [...document.querySelectorAll(`${table} tr`)];
  const row = rows.find((each) => each.dataset.device === findDevice) ?? document.querySelector(table);
  row?.scrollIntoView({ block: "center" });
  row?.animate({ background: ["#ffd84d", "transparent"] }, 2500);
}

document.addEventListener("click", ({ target }) => {
  const wanted = target.closest("[data-find]");
  if (wanted) findDevice(wanted.dataset);
});
element("language")?.addEventListener("click", ({ target }) => {
  setOption("lang", target.value);
  location.reload();
});
