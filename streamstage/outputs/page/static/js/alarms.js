// The bar above every view, which shows the alerts of all beds, and the tab's title.

import { viewUrl } from "./api.js";
import { faults } from "./condition.js";
import { element, setList } from "./dom.js";
import { clockSeconds } from "./format.js";

const bar = document.getElementById("alarms");

function daemonAlarm({ heard, signedOut }) {
  const since = heard ? `streamstage has not answered since ${clockSeconds(heard)}. ` : "";
  const [title, detail] = signedOut
    ? ["Signed out", "Reload the page to sign in again. What you see below is out of date."]
    : ["Daemon lost", `${since}What you see below is out of date. Recording may have stopped.`];
  return { level: "alarm", title, detail, beds: [] };
}

/** One line for each kind of fault, the grave ones first, so that a whole ward's still fit. */
function grouped(found) {
  const lines = new Map();
  for (const { level, title, detail, bed } of found) {
    const line = lines.get(title) ?? { level, title, detail, beds: [] };
    if (line.detail !== detail) line.detail = "";
    line.beds.push(bed);
    lines.set(title, line);
  }
  return [...lines.values()].sort((a, b) => a.level.localeCompare(b.level));
}

function lineElement({ level, title, detail, beds }) {
  const links = beds.map((bed) => element("a", { href: viewUrl("bed", bed) }, bed));
  const spaced = links.flatMap((link) => [link, " "]);
  return element("li", { className: level }, element("strong", {}, title), " ", ...spaced, detail);
}

/** Show the alerts, and return a name for each that is worth a sound. */
export function showAlarms(link) {
  const found = link.beds.flatMap((bed) =>
    faults(bed).map((fault) => ({ ...fault, bed: bed.name, night: bed.status.night })),
  );
  const lost = link.lost && !link.storedOnly;
  const lines = lost ? [daemonAlarm(link)] : grouped(found);
  bar.hidden = lines.length === 0;
  bar.dataset.level = lines[0]?.level ?? "";
  setList(bar.querySelector("ul"), lines, lineElement);
  const simulated = link.beds.some((bed) => bed.status.simulated) ? " (simulated)" : "";
  document.title = `${lines.length ? `▲ ${lines[0].title} · ` : ""}streamstage${simulated}`;
  if (lost) return ["daemon"];
  const loud = found.filter(({ level }) => level === "alarm");
  return loud.map(({ bed, night, kind }) => `${bed}/${night}/${kind}`);
}

/** What is wrong with the computer. Every bed tells the same, and none of it makes a sound. */
export function showWarnings(link) {
  const told = link.lost ? [] : link.beds.flatMap(({ status }) => Object.values(status.warnings));
  const list = document.getElementById("warnings");
  setList(list, [...new Set(told)], (text) => element("li", {}, text));
}
