// The lists: alarms, devices and events.

import { html } from "./dom.js";
import { say, sayField, sayKind, saySystem, sayValue } from "./words.js";

const LAMPS = {
  failed: ["off"], red: ["red"], yellow: ["yellow"], green: ["green"], blue: ["blue"], stop: ["blue"], proceed: ["white"],
  red_yellow: ["red", "yellow"], double_yellow: ["yellow", "yellow"], green_yellow: ["green", "yellow"],
  red_white: ["red", "white"], flashing_yellow_yellow: ["flashing", "yellow"],
};
const GRAVE = ["mismatch", "not_heard", "link_safe", "far_dual_main", "local_dual_main", "provider_lost"];
const MOST_SHOWN = 60;

export const note = (shade, title, text) => html("p", { class: `note ${shade}` }, html("b", {}, title), " ", text);

export function alarms(statuses) {
  const rank = ({ alarm }) => (GRAVE.includes(alarm) ? GRAVE.indexOf(alarm) : GRAVE.length);
  const all = statuses.flatMap(({ system, alarms }) => alarms.map((alarm) => ({ ...alarm, system })));
  const notes = all.sort((one, other) => rank(one) - rank(other)).map((alarm) =>
    note(GRAVE.includes(alarm.alarm) ? "bad" : "warn", say(alarm.alarm), [
      [saySystem(alarm.system), alarm.neighbour, alarm.channel].filter(Boolean).join(" · "),
      html("br", {}), html("span", { class: "faint" }, alarm.detail),
    ]));
  return [
    html("h2", {}, say("Alarms"), " ", html("small", {}, all.length || "")),
    html("div", { class: "scroll" }, all.length ? notes : note("good", say("No alarms"))),
  ];
}

function cell(field, values) {
  const value = values[field];
  if (value === undefined) return html("td", { class: "faint" }, "–");
  if (field !== "aspect") return html("td", {}, sayValue(value));
  const lamps = LAMPS[value].map((colour) => html("i", { class: `lamp ${colour} ${values.lamp === "dark" ? "dark" : ""}` }));
  return html("td", { class: "aspect" }, lamps, sayValue(value));
}

export function devices(profile, state) {
  return Object.entries(state).map(([kind, members]) => {
    const caption = html("caption", {}, sayKind(profile, kind));
    if (typeof members === "string") return html("table", {}, caption, html("tr", {}, html("td", {}, members || say("empty"))));
    const fields = [...new Set(Object.values(members).flatMap(Object.keys))];
    return html("table", {}, caption,
      html("thead", {}, html("tr", {}, [say("device"), ...fields.map((field) => sayField(profile, kind, field))].map((text) => html("th", {}, text)))),
      html("tbody", {}, Object.entries(members).map(([name, values]) =>
        html("tr", {}, html("th", {}, name), fields.map((field) => cell(field, values))))));
  });
}

function describe(event, profile) {
  if (event.event !== "device_changed") {
    const { timestamp, level, event: name, station, system, neighbour, detail, alarm, ...rest } = event;
    const fields = Object.entries(rest).filter(([, value]) => value !== null).map(([key, value]) => `${key} ${value}`);
    return [alarm && say(alarm), ...fields, detail].filter(Boolean).join(" · ");
  }
  const fields = Object.entries(event.new).map(([field, value]) =>
    `${sayField(profile, event.kind, field)} ${sayValue(event.old[field])} → ${sayValue(value)}`);
  return `${say(event.direction)} ${sayKind(profile, event.kind)} ${event.device ?? ""}: ${fields.join(", ")}`;
}

export function events(statuses) {
  const all = statuses.flatMap((status) => status.events.map((event) => [event, status.neighbours[event.neighbour]?.profile]));
  all.sort(([one], [other]) => one.timestamp.localeCompare(other.timestamp));
  const rows = all.slice(-MOST_SHOWN).reverse().map(([event, profile]) => {
    const time = new Date(event.timestamp).toLocaleTimeString("en-GB") + event.timestamp.slice(19, 23);
    const cells = [time, saySystem(event.system), event.neighbour, say(event.event), describe(event, profile)];
    return html("tr", { class: event.level }, cells.map((text) => html("td", {}, text)));
  });
  return [html("h2", {}, say("Recent events")), html("div", { class: "scroll" }, html("table", {}, rows))];
}
