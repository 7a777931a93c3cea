// The live page. It shows only the monitor's last answer: with no answer, nothing is shown but that.

import { element, keepPolling, option, query, setOption, show } from "./common.js";

let lastAnswer = "–";
// Not kept in the address, so that the page always opens on the neighbour that is worst off.
let chosen = null;

function ask(signal) {
  const asked = query();
  if (chosen !== null) asked.set("neighbour", chosen);
  return fetch(`live?${asked}`, { signal });
}

function onAnswer(answer) {
  show(answer);
  lastAnswer = document.querySelector("#verdict time").textContent;
}

function onSilence() {
  const notice = element("unanswered");
  notice.content.querySelector("time").textContent = lastAnswer;
  show({ title: notice.dataset.title, parts: { verdict: notice.innerHTML } });
}

element("filter").value = option("filter");
element("filter").addEventListener("input", ({ target }) => setOption("filter", target.value));
element("save").addEventListener("click", ({ target }) => (target.search = query()));
document.addEventListener("click", ({ target }) => {
  chosen = target.closest("[data-neighbour]")?.dataset.neighbour ?? chosen;
});
keepPolling({ ask, intervalMs: 250, onAnswer, onSilence });
