// The bench's page. It holds no value of its own: each click asks the bench, and only the bench's answers are shown.

import { element, keepPolling, option, query, setOption, show } from "./common.js";

const REQUEST_TIMEOUT_MS = 5000;
const MESSAGE_MS = 8000;
const USE_INTERVAL_MS = 5000;
const PAUSE_AFTER_SILENCE_MS = 200;
// One slow answer does not empty the page, which would close a menu under the pointer.
const MAX_SHOWN_AGE_MS = 2000;

const headers = { Authorization: `Bearer ${document.body.dataset.token}` };
const words = element("words").dataset;
const menu = element("menu");

// Requests

class Refusal extends Error {
  constructor(answer) {
    super(answer.error);
    this.answer = answer;
  }
}

let lastRequest = Promise.resolve();

// One after another, so that an earlier click can never overtake a click on the safe side.
function request(method, path, body, parameters = {}) {
  const search = new URLSearchParams({ lang: document.documentElement.lang, ...parameters });
  const content = body === undefined || body instanceof Blob ? body : JSON.stringify(body);
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), REQUEST_TIMEOUT_MS);
  const response = lastRequest.then(async () => {
    const answer = await fetch(`${path}?${search}`, { method, headers, body: content, signal: abort.signal });
    clearTimeout(timer);
    if (!answer.ok) throw new Refusal(await answer.json());
    return answer;
  });
  lastRequest = response.catch(() => {});
  return response;
}

const post = async (path, body, parameters) => (await request("POST", path, body, parameters)).json();
const causeOf = (error) => (error instanceof Refusal ? error.message : element("message").dataset.unanswered);

let messageTimer;

function tell(text, tone) {
  const message = element("message");
  Object.assign(message, { textContent: text, className: tone, hidden: false });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (message.hidden = true), MESSAGE_MS);
}

const complain = (error) => tell(causeOf(error), "bad");
const change = (body) => request("PATCH", "api/state", body).then((response) => response.text(), complain);

async function download(what) {
  const response = await request("GET", `download/${what}`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await response.blob());
  link.download = decodeURIComponent(response.headers.get("File-Name"));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// What is shown

// The last answer, with all its parts, and whether it is out of date even if the bench has no news.
let last = { parts: {} };
let isOutdated = true;
let isUnanswered = false;
let answeredAt = -Infinity;
let heldPackets = {};
const scrolled = new Map();

// The bench answers as soon as it has news, so no timer stands between a change and the page.
async function askForNews(signal) {
  if (isUnanswered) await new Promise((resolve) => setTimeout(resolve, PAUSE_AFTER_SILENCE_MS));
  const asked = query();
  asked.delete("token");
  asked.set("seen", isOutdated ? "" : last.revision);
  asked.set("has", last.number ?? "");
  const response = await fetch(`live?${asked}`, { headers, signal });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

function showAnswer(answer) {
  last = { ...answer, parts: answer.is_whole ? answer.parts : { ...last.parts, ...answer.parts } };
  isOutdated = false;
  isUnanswered = false;
  answeredAt = performance.now();
  const emptied = [...scrolled.keys()].filter((pane) => !pane.querySelector("table"));
  show({ title: last.title, parts: { ...last.parts, ...heldPackets } });
  for (const pane of emptied) pane.scrollTop = scrolled.get(pane);
}

function showUnanswered() {
  const notice = element("unanswered");
  isOutdated = true;
  isUnanswered = true;
  if (performance.now() - answeredAt < MAX_SHOWN_AGE_MS) return;
  closeMenu();
  show({ title: notice.dataset.title, parts: { verdict: notice.innerHTML } });
}

function showTab() {
  const tabs = [...document.querySelectorAll("[data-tab]")];
  const tab = tabs.some(({ dataset }) => dataset.tab === option("tab")) ? option("tab") : "";
  for (const button of tabs) button.setAttribute("aria-selected", button.dataset.tab === tab);
  for (const pane of document.querySelectorAll("[data-on-tab]")) pane.hidden = pane.dataset.onTab !== tab;
  element("hold").hidden = tab !== "packets";
  holdPackets(false);
}

function holdPackets(isHeld) {
  const packets = Object.entries(last.parts).filter(([id, markup]) => id.startsWith("packet-") && markup);
  heldPackets = isHeld ? Object.fromEntries(packets) : {};
  element("hold").setAttribute("aria-pressed", isHeld);
}

function choose(name, value) {
  setOption(name, value);
  showTab();
  isOutdated = true;
  askAgain();
}

// Choosing devices

const chosen = { kind: null, names: new Set(), last: null };
const chosenStyle = document.head.querySelector("link[href$='bench.css']").sheet;
const ownRules = chosenStyle.cssRules.length;

// A kind with many devices has several tables.
const allOfKind = (kind, selector) => [...element("sent").querySelectorAll(`[data-kind="${kind}"] ${selector}`)];

// With Shift, all from the last that was clicked.
function chooseDevice(row, isRange) {
  const { kind } = row.closest("table").dataset;
  if (chosen.kind !== kind) Object.assign(chosen, { kind, names: new Set(), last: null });
  const names = allOfKind(kind, "[data-device]").map(({ dataset }) => dataset.device);
  const at = names.indexOf(row.dataset.device);
  const from = isRange && names.includes(chosen.last) ? names.indexOf(chosen.last) : at;
  const wanted = !chosen.names.has(row.dataset.device);
  for (const name of names.slice(Math.min(from, at), Math.max(from, at) + 1)) {
    if (wanted) chosen.names.add(name);
    else chosen.names.delete(name);
  }
  chosen.last = row.dataset.device;
  markChosen();
}

// By rules of style, since the next answer would take a class off the row again.
function markChosen() {
  while (chosenStyle.cssRules.length > ownRules) chosenStyle.deleteRule(ownRules);
  if (!chosen.names.size) return;
  const rows = [...chosen.names].map((name) => `[data-device="${CSS.escape(name)}"]`).join();
  const cell = `#sent [data-kind="${chosen.kind}"] tbody tr:is(${rows}) th`;
  chosenStyle.insertRule(`${cell} { background: #14509e; color: #fff; }`, ownRules);
  chosenStyle.insertRule(`${cell}::before { content: "☑\\a0"; }`, ownRules);
}

// Menus

let onPick = null;

function openMenu(anchor, template, caption, present, action) {
  const heading = document.createElement("p");
  heading.textContent = caption;
  menu.replaceChildren(...(caption ? [heading] : []), element(`menu-${template}`).content.cloneNode(true));
  menu.hidden = false;
  onPick = action;
  const { left, top, bottom } = anchor.getBoundingClientRect();
  const fitsBelow = bottom + menu.offsetHeight < innerHeight;
  menu.style.left = `${Math.min(left, innerWidth - menu.offsetWidth - 8)}px`;
  menu.style.top = `${fitsBelow ? bottom : Math.max(0, top - menu.offsetHeight)}px`;
  const input = menu.querySelector("input");
  const marked = [...menu.querySelectorAll("[role=menuitem]")].find(({ value }) => value === present);
  marked?.classList.add("present");
  if (input) input.value = present;
  (input ?? marked)?.focus({ preventScroll: true });
}

function closeMenu() {
  menu.hidden = true;
  onPick = null;
}

function pick(value) {
  const action = onPick;
  closeMenu();
  action?.(value);
}

// The devices are fixed when the menu opens, and its caption says which they are.
function openFieldMenu(anchor, names, caption) {
  const { kind } = anchor.closest("table").dataset;
  const { field } = anchor.dataset;
  openMenu(anchor, `${kind}-${field}`, caption, anchor.value, (value) =>
    change({ send: { [kind]: Object.fromEntries(names.map((name) => [name, { [field]: value }])) } }),
  );
}

function openCellMenu(button) {
  const table = button.closest("table");
  const name = button.closest("tr").dataset.device;
  if (name !== undefined) {
    const column = table.querySelector(`th[data-field="${button.dataset.field}"]`);
    return openFieldMenu(button, [name], `${name} · ${column.textContent}`);
  }
  const send = (hex) => change({ send: { [table.dataset.kind]: hex.replace(/\s/g, "") } });
  openMenu(button, "bytes", table.caption.textContent, button.value, send);
}

// Only devices that are shown are set, so the filter can never hide one that is set.
function openColumnMenu(heading) {
  const { kind } = heading.closest("table").dataset;
  const buttons = allOfKind(kind, `button[data-field="${heading.dataset.field}"]`);
  const shown = buttons.map((button) => button.closest("tr").dataset.device);
  const hasChoice = chosen.kind === kind && chosen.names.size > 0;
  const names = hasChoice ? shown.filter((name) => chosen.names.has(name)) : shown;
  openFieldMenu(heading, names, (hasChoice ? words.chosen : words.all).replace("#", names.length));
}

// Sets

async function openSets() {
  const { names } = await (await request("GET", "sets")).json();
  const buttons = names.map((name) => Object.assign(document.createElement("button"), { textContent: name, value: name }));
  element("set-names").replaceChildren(...buttons);
  element("sets-error").hidden = true;
  element("sets").showModal();
}

async function finishSet(answer) {
  try {
    const { message } = await answer;
    element("sets").close();
    tell(message, "plain");
  } catch (error) {
    Object.assign(element("sets-error"), { textContent: causeOf(error), hidden: false });
  }
}

async function saveSet(name) {
  try {
    return await post("sets/save", { name });
  } catch (error) {
    if (error.answer?.name_taken && confirm(error.message)) return post("sets/save", { name, replace: true });
    throw error;
  }
}

// The point test

const shownQuestion = () => element("question").firstElementChild?.dataset ?? {};
let typedFor = {};

// `what` is `start` or `answer`. Returns whether the bench has taken it.
async function askPointTest(what, body) {
  element("start-error").textContent = element("answer-error").textContent = "";
  try {
    await post(`points/${what}`, body);
    return true;
  } catch (error) {
    element(`${what}-error`).textContent = causeOf(error);
    return false;
  }
}

// The bench refuses a verdict whose number is not that of its present question.
const answerPoint = (answer, { number }) => askPointTest("answer", { answer, number: Number(number) });

// What was begun under an earlier point is not taken for this one, unless it is given a second time.
async function giveTypedAnswer(input) {
  const question = typedFor.turn === shownQuestion().turn ? shownQuestion() : typedFor;
  const text = input.value;
  input.value = "";
  typedFor = { ...shownQuestion() };
  const isTaken = await answerPoint(text, question);
  if (!isTaken && !input.value) input.value = text;
}

// Events

const CLICKS = {
  "#menu [role=menuitem]": ({ value }) => pick(value),
  "[data-change]": ({ dataset }) => change(JSON.parse(dataset.change)),
  "[data-amount]": (button) => {
    const { amount } = button.dataset;
    openMenu(button, amount, "", String(parseInt(button.textContent)), (value) => change({ [amount]: Number(value) }));
  },
  "#sent td button": openCellMenu,
  "#sent th[data-field]": openColumnMenu,
  "#sent tbody th": (cell, { shiftKey }) => chooseDevice(cell.parentElement, shiftKey),
  "[data-tab]": ({ dataset }) => choose("tab", dataset.tab),
  "[data-download]": ({ dataset }) => download(dataset.download).catch(complain),
  "#hold": (button) => holdPackets(button.getAttribute("aria-pressed") !== "true"),
  "#open-sets": () => openSets().catch(complain),
  "#set-names button": ({ value }) => finishSet(post("sets/load", { name: value })),
  "#question button": ({ value }) => answerPoint(value, shownQuestion()),
  "#message": (message) => (message.hidden = true),
};

let usedAt = -Infinity;

// Only a person's click or key tells the bench that this page is not forgotten.
function noteUse({ isTrusted }) {
  if (!isTrusted || performance.now() - usedAt < USE_INTERVAL_MS) return;
  usedAt = performance.now();
  fetch("use", { method: "POST", headers }).catch(() => {});
}

document.addEventListener("click", (event) => {
  noteUse(event);
  if (!menu.contains(event.target)) closeMenu();
  for (const [selector, action] of Object.entries(CLICKS)) {
    const target = event.target.closest(selector);
    if (target) return void action(target, event);
  }
});
document.addEventListener("keydown", (event) => {
  noteUse(event);
  if (event.key === "Escape") {
    if (menu.hidden) chosen.names.clear();
    markChosen();
    closeMenu();
  }
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step && !menu.hidden) {
    event.preventDefault();
    const items = [...menu.querySelectorAll("[role=menuitem]")];
    items.at((items.indexOf(document.activeElement) + step) % items.length)?.focus();
  }
});
menu.addEventListener("submit", (event) => {
  event.preventDefault();
  pick(menu.querySelector("input").value);
});
element("save-set").addEventListener("submit", (event) => {
  event.preventDefault();
  finishSet(saveSet(new FormData(event.target).get("name").trim()));
});
element("start-points").addEventListener("submit", (event) => {
  event.preventDefault();
  askPointTest("start", Object.fromEntries(new FormData(event.target)));
});
element("answer-point").addEventListener("beforeinput", ({ target }) => {
  if (!target.value) typedFor = { ...shownQuestion() };
});
element("answer-point").addEventListener("submit", (event) => {
  event.preventDefault();
  giveTypedAnswer(event.target.elements.answer);
});
element("upload").addEventListener("change", async ({ target }) => {
  const [file] = target.files;
  if (file) await finishSet(post("sets/upload", file, { name: file.name }));
  target.value = "";
});
for (const pane of document.querySelectorAll("section")) {
  pane.addEventListener("scroll", () => pane.querySelector("table") && scrolled.set(pane, pane.scrollTop));
}
element("filter").value = option("filter");
element("filter").addEventListener("input", ({ target }) => choose("filter", target.value));

showTab();
const askAgain = keepPolling({ ask: askForNews, intervalMs: 10, onAnswer: showAnswer, onSilence: showUnanswered });
