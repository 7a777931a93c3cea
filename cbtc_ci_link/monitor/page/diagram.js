// Our systems on the left, the neighbour's on the right, and a line for each channel through its network.

import { svg } from "./dom.js";
import { say, saySystem } from "./words.js";

const WIDTH = 620, HEIGHT = 270, BOX = { width: 130, height: 74 };
const LEFT = 44, RIGHT = WIDTH - BOX.width - 4;
const NETWORK = { A: 82, B: 200 };

const tone = (state) => ({ up: "good", down: "bad" })[state] ?? "none";
const middleOf = (system, systems) => (systems.length === 1 ? 141 : system === "I" ? 70 : 212);
const short = (name) => ([...name].length > 14 ? `${[...name].slice(0, 13).join("")}…` : name);

function box(x, y, shade, lines) {
  const top = y - BOX.height / 2;
  return svg("g", { class: shade },
    svg("rect", { x, y: top, ...BOX, rx: 8 }),
    lines.map((line, index) =>
      svg("text", { x: x + BOX.width / 2, y: y + 5 + 20 * (index - (lines.length - 1) / 2), class: index ? "toned" : "" }, line)));
}

function channel(ours, from, to, { system, network, state }) {
  const lane = (ours === "I" ? -12 : 4) + (system === "I" ? 0 : 8);
  const [start, end] = [from, to].map((y) => y + (network === "A" ? -16 : 16) + lane * 0.7);
  const [x0, x1, x2, x3] = [LEFT + BOX.width, 290, 370, RIGHT], y = NETWORK[network] + lane;
  const d = `M${x0} ${start} C${x0 + 60} ${start} ${x1 - 60} ${y} ${x1} ${y} H${x2} C${x2 + 60} ${y} ${x3 - 60} ${end} ${x3} ${end}`;
  return svg("path", { d, class: `channel ${tone(state)}` },
    svg("title", {}, `${ours} – ${system}/${network}: ${say(state ? `channel ${state}` : "unknown")}`));
}

export function diagram(systems, lead, name) {
  const ours = Object.keys(systems), known = lead.neighbours[name].channels;
  const theirs = [...new Set(known.map(({ system }) => system))];
  const seen = ours.map((system) => systems[system].status?.neighbours[name]);
  const heard = seen.flatMap((link) => link?.channels ?? []);

  const lines = ours.map((system, index) =>
    (seen[index]?.channels ?? known.map((each) => ({ ...each, state: null }))).map((each) =>
      channel(system, middleOf(system, ours), middleOf(each.system, theirs), each)));
  const networks = [...new Set(known.map(({ network }) => network))].map((network) => {
    const states = heard.filter((each) => each.network === network).map(({ state }) => state);
    const shade = states.every((state) => state === "up") ? "good" : states.includes("up") ? "warn" : "bad";
    const count = `${states.filter((state) => state === "up").length}/${states.length}`;
    const y = NETWORK[network] + (network === "A" ? -24 : 32);
    return svg("text", { x: 330, y, class: `toned ${shade}` }, `${say(`network ${network}`)} · ${count}`);
  });
  const left = ours.map((system, index) => {
    const link = seen[index], y = middleOf(system, ours);
    if (!link) return box(LEFT, y, "none", [saySystem(system), say("no answer")]);
    const texts = [saySystem(system), say(systems[system].status.role), say(`link ${link.state}`)];
    return box(LEFT, y, link.state === "up" ? "good" : "bad", texts);
  });
  const right = theirs.map((system) => {
    const role = heard.find((each) => each.system === system && each.role)?.role;
    return box(RIGHT, middleOf(system, theirs), role ? "good" : "bad", [saySystem(system), say(role ?? "not heard")]);
  });
  const twin = ours.length === 2 && lead.twin && [
    svg("path", { d: `M${LEFT + 65} 107 V175`, class: tone(lead.twin.state) }),
    svg("text", { x: LEFT + 40, y: 146 }, say("twin")),
  ];
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": say("Channels") },
    svg("text", { x: LEFT + 65, y: 20 }, short(lead.station)), svg("text", { x: RIGHT + 65, y: 20 }, short(name)),
    lines, networks, twin, left, right);
}
