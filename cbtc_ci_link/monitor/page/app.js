// Asks the monitor again and again, and shows only the last answer: whatever did not answer is not shown at all.

import { diagram } from "./diagram.js";
import { html, show } from "./dom.js";
import { alarms, devices, events, note } from "./panels.js";
import { say, saySystem, words } from "./words.js";

const EVERY_MS = 250, PATIENCE_MS = 1200;
const LIVE_PARTS = ["neighbours", "diagram", "alarms", "received", "sent", "events"];

let systems = null, chosen = null, asked = false;

const badge = (shade, text) => html("span", { class: `badge ${shade}` }, say(text));
const linkBadge = ({ state }) => badge(state === "up" ? "good" : "bad", `link ${state}`);

function render() {
  const statuses = Object.values(systems ?? {}).map(({ status }) => status).filter(Boolean);
  const lead = statuses.find(({ role }) => role === "main") ?? statuses[0];
  const silent = Object.entries(systems ?? {}).filter(([, { error }]) => error);
  document.documentElement.lang = words.chinese ? "zh-CN" : "en";
  show("language", words.chinese ? "English" : "中文");
  show("notice", say("Not certified for safety use. This page only displays."));
  show("station", lead?.station ?? "cbtc-ci-link");
  show("silent",
    asked && !systems && note("bad", say("The monitor does not answer. Nothing here is live.")),
    silent.map(([system, { error }]) => note("bad", `${saySystem(system)} ${say("does not answer. Nothing is shown for it.")}`, error)));

  const safe = lead && Object.values(lead.neighbours).some(({ state }) => state === "safe");
  const degraded = silent.length || statuses.some((status) => status.alarms.length);
  const verdict = !lead ? ["none", "No live data"] : safe ? ["bad", "Safe side"] : degraded ? ["warn", "Degraded"] : ["good", "All links up"];
  show("verdict", badge(...verdict));
  document.title = `${say(verdict[1])} · ${lead?.station ?? "cbtc-ci-link"}`;
  if (lead) renderLive(statuses, lead);
  else LIVE_PARTS.forEach((id) => show(id));
}

function renderLive(statuses, lead) {
  const names = Object.keys(lead.neighbours), name = names.includes(chosen) ? chosen : names[0];
  const link = lead.neighbours[name];
  const heading = (text) => html("h2", {}, `${say(text)} ${name} `, html("small", {}, `${say("as seen by")} ${saySystem(lead.system)}`));
  show("neighbours", names.length > 1 && names.map((each) =>
    html("button", { type: "button", value: each, "aria-pressed": each === name }, each, " ", linkBadge(lead.neighbours[each]))));
  show("diagram", html("h2", {}, `${say("Channels")}: ${name} `, linkBadge(link), " ", html("small", {}, link.profile)),
    diagram(systems, lead, name), link.diagnosis && note("bad", say("Why"), link.diagnosis));
  show("alarms", alarms(statuses));
  show("received", heading("Received from"),
    link.state === "safe" && note("bad", say("Every value is its safe side, not the neighbour's word.")), devices(link.profile, link.receive));
  show("sent", heading("Sent to"),
    lead.provider !== "up" && note("bad", say("There is no snapshot, so the safe side is sent.")), devices(link.profile, link.send));
  show("events", events(statuses));
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function poll() {
  try {
    words.terms ??= await get("api/terms");
    systems = (await get("api/status")).systems;
    asked = true;
    render();
  } catch {
    systems = null;
    asked = true;
    render();
  }
  setTimeout(poll, EVERY_MS);
}

document.getElementById("language").addEventListener("click", () => {
  words.chinese = !words.chinese;
  history.replaceState(null, "", `?lang=${words.chinese ? "zh" : "en"}`);
  render();
});
document.getElementById("neighbours").addEventListener("click", ({ target }) => {
  chosen = target.closest("button")?.value ?? chosen;
  render();
});
// A browser slows the timers of a hidden tab, so what it showed may be old by the time that it is seen again.
document.addEventListener("visibilitychange", () => {
  systems = null;
  asked = false;
  render();
});
render();
poll();
