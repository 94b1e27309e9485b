// The page: chooses the view by the address, and keeps it and the alarms up to date.

import { showAlarms } from "./alarms.js";
import { BedView } from "./bed-view.js";
import { element, setList } from "./dom.js";
import { clock } from "./format.js";
import { Link } from "./link.js";
import { setting } from "./settings.js";
import { Sound } from "./sound.js";
import { NightsView, StoredNightView } from "./stored-views.js";
import { WardView } from "./ward-view.js";

const VIEWS = new Map([
  ["ward", WardView],
  ["bed", BedView],
  ["nights", NightsView],
  ["night", StoredNightView],
]);

const link = new Link(render);
const sound = new Sound();
let view = null;

/** The view's kind and its bed or night. Without one: the only bed, or else the ward. */
function route() {
  const [, kind, name = ""] = location.hash.split("/");
  try {
    if (VIEWS.has(kind)) return [kind, decodeURIComponent(name)];
  } catch {
    // A mistyped address opens the usual view.
  }
  return link.beds.length === 1 ? ["bed", link.beds[0].name] : ["ward"];
}

function openView() {
  const [kind, name] = route();
  const main = document.querySelector("main");
  main.replaceChildren();
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.hash === `#/${kind}` ? "page" : null;
  }
  return new (VIEWS.get(kind))(main, name);
}

function showLink() {
  if (!link.heard && !link.lost) return;
  const target = document.getElementById("link");
  target.className = link.lost ? "lost" : "live";
  setList(target, [link.lost ? null : clock(Date.now())], (time) =>
    time ? ["Live ", element("time", {}, time)] : "Not live",
  );
}

/** Alarms come first, so that no fault in a view can hold them back. */
function render() {
  sound.update(showAlarms(link));
  showLink();
  if (link.heard && !document.hidden) (view ??= openView()).update(link);
}

function tick() {
  link.tick();
  render();
}

setting("dim", (on) => document.documentElement.classList.toggle("dim", on));
new Worker("/static/js/ticker.js").addEventListener("message", tick);
setInterval(tick, 1000); // in case the worker fails to load
document.addEventListener("visibilitychange", tick);
addEventListener("hashchange", () => {
  view = null;
  scrollTo(0, 0);
  render();
});
tick();
