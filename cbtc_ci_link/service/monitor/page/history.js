// The history's page. All that it shows follows from its address, so a view can be reloaded, bookmarked or sent.

import { element, option, query, setOption, show } from "./common.js";

const TIMEOUT_MS = 30_000;
const FRAME_MS = 200;
const MAX_FRAME_S = 2;
const MIN_DRAG_PX = 6;
const TYPED = ["device", "at", "filter"];
const NOT_TYPED = ["neighbour", "direction", "kind", "from", "to", "position"];

const main = document.querySelector("main");
let queue = Promise.resolve();
let playing = null;
let dragged = null;

// Questions wait for each other, since each step begins where the one before it ended.
// `options` stay in the address; `once` holds what only this question has. Gives whether playing can go on.
function ask(options = {}, once = {}) {
  queue = queue.then(() => fetchView(options, once));
  return queue;
}

async function fetchView(options, once) {
  for (const [name, value] of Object.entries(options)) setOption(name, value);
  const asked = query();
  for (const [name, value] of Object.entries(once)) asked.set(name, value);
  const abort = new AbortController();
  setTimeout(() => abort.abort(), TIMEOUT_MS);
  main.setAttribute("aria-busy", !playing);
  try {
    const answer = await (await fetch(`history/view?${asked}`, { signal: abort.signal })).json();
    for (const [name, value] of Object.entries(answer.address)) setOption(name, value);
    show(answer);
    showCurrentRows();
    return !answer.has_stopped;
  } catch {
    show({ title: document.title, parts: { notes: element("unanswered").innerHTML } });
    return false;
  } finally {
    main.setAttribute("aria-busy", false);
    element("report").search = query();
    element("report").hidden = !main.classList.contains("has-chart");
  }
}

// Scrolls the lists alone, and never the page.
function showCurrentRows() {
  for (const list of document.querySelectorAll(".moves")) {
    const row = list.querySelector('[aria-current="true"]');
    if (!row) continue;
    const isInSight = row.offsetTop >= list.scrollTop && row.offsetTop + row.offsetHeight <= list.scrollTop + list.clientHeight;
    if (!isInSight || list.closest("#around")) list.scrollTop = row.offsetTop - list.clientHeight / 2;
  }
}

async function play() {
  const mine = (playing = {});
  element("play").textContent = element("play").dataset.pause;
  let last = performance.now() - FRAME_MS;
  while (playing === mine) {
    const now = performance.now();
    const by = Math.min((now - last) / 1000, MAX_FRAME_S) * element("speed").value;
    last = now;
    const goesOn = await ask({}, { move: "play", by });
    if (!goesOn && playing === mine) pause();
    await new Promise((resolve) => setTimeout(resolve, Math.max(FRAME_MS / 4, now + FRAME_MS - performance.now())));
  }
}

function pause() {
  playing = null;
  element("play").textContent = element("play").dataset.play;
}

function timeAt(plot, x) {
  const { left, width } = plot.getBoundingClientRect();
  const share = Math.min(Math.max((x - left) / width, 0), 1);
  return Number(plot.dataset.start) + share * (plot.dataset.end - plot.dataset.start);
}

// What can be clicked carries the options that it sets, or its move.
function follow(target, x) {
  const clicked = target.closest("button[data-move], button[data-neighbour], [data-from], [data-position], .plot");
  if (!clicked || target.closest("details")) return;
  const { move, ...options } = clicked.dataset;
  if (!options.from) pause();
  if (options.device) element("device").value = options.device;
  if (move) ask({}, { move });
  else if (clicked.matches(".plot")) ask({}, { time: timeAt(clicked, x) });
  else ask(options);
}

document.addEventListener("pointerdown", ({ target, clientX, button }) => {
  const plot = target.closest(".plot");
  dragged = plot && button === 0 ? { plot, from: clientX, box: null } : null;
});
document.addEventListener("pointermove", ({ clientX, buttons }) => {
  if (!dragged || !buttons || (!dragged.box && Math.abs(clientX - dragged.from) < MIN_DRAG_PX)) return;
  dragged.box ??= dragged.plot.appendChild(document.createElementNS(dragged.plot.namespaceURI, "rect"));
  const x = Math.min(clientX, dragged.from) - dragged.plot.getBoundingClientRect().left;
  const shape = { class: "selection", x, width: Math.abs(clientX - dragged.from), height: "100%" };
  for (const [name, value] of Object.entries(shape)) dragged.box.setAttribute(name, value);
});
document.addEventListener("pointerup", ({ clientX }) => {
  if (!dragged?.box) return;
  dragged.box.remove();
  const times = [dragged.from, clientX].map((x) => timeAt(dragged.plot, x));
  ask({ from: Math.min(...times), to: Math.max(...times) });
});
document.addEventListener("click", ({ target, clientX }) => {
  if (!dragged?.box) follow(target, clientX);
  dragged = null;
});
document.addEventListener("keydown", (event) => {
  if (event.target.matches("input, select") || event.altKey) return;
  if (event.key === "Enter" && event.target.matches("li")) follow(event.target);
  if (event.key === "ArrowLeft") follow(element("previous"));
  if (event.key === "ArrowRight") follow(element("next"));
});
document.addEventListener("visibilitychange", pause);

element("play").addEventListener("click", () => (playing ? pause() : play()));
element("filter").addEventListener("input", ({ target }) => ask({ filter: target.value }));
element("question").addEventListener("submit", (event) => {
  event.preventDefault();
  pause();
  const isSameDevice = element("device").value === option("device");
  const forgotten = isSameDevice ? ["from", "to", "position"] : NOT_TYPED;
  const typed = TYPED.map((name) => [name, element(name).value]);
  ask(Object.fromEntries([...forgotten.map((name) => [name, ""]), ...typed]));
});

for (const name of TYPED) element(name).value = option(name);
await ask();
const names = await fetch("history/names").then((response) => response.json(), () => []);
element("names").replaceChildren(...names.map((name) => new Option("", name)));
