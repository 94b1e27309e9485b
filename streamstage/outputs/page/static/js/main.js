// The page: chooses the view by the address, and keeps it and the alarms up to date.

import { showAlarms, showWarnings } from "./alarms.js";
import { signOut } from "./api.js";
import { BedView } from "./bed-view.js";
import { closeDialogs } from "./dialogs.js";
import { element, setList } from "./dom.js";
import { clock } from "./format.js";
import { Link } from "./link.js";
import { NightsView } from "./nights-view.js";
import { attempt } from "./outcome.js";
import { ReviewView } from "./review-view.js";
import { setting } from "./settings.js";
import { Sound } from "./sound.js";
import { StoredNightView } from "./stored-night-view.js";
import { showWakeAlarms } from "./wake.js";
import { WardView } from "./ward-view.js";

const VIEWS = new Map([
  ["ward", WardView],
  ["bed", BedView],
  ["nights", NightsView],
  ["night", StoredNightView],
  ["review", ReviewView],
]);

const link = new Link(render);
const sound = new Sound();
let view = null;

/** The view's kind and what it shows. Without one: the only bed, or else the ward or the nights. */
function route() {
  const [, kind, ...subject] = location.hash.split("/");
  const ofBeds = kind === "ward" || kind === "bed";
  try {
    if (VIEWS.has(kind) && !(ofBeds && link.storedOnly)) {
      return [kind, ...subject.map(decodeURIComponent)];
    }
  } catch {
    // A mistyped address opens the usual view.
  }
  if (link.storedOnly) return ["nights"];
  return link.beds.length === 1 ? ["bed", link.beds[0].name] : ["ward"];
}

function openView() {
  const [kind, ...subject] = route();
  const main = document.querySelector("main");
  main.replaceChildren();
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.hash === `#/${kind}` ? "page" : null;
  }
  return new (VIEWS.get(kind))(main, ...subject);
}

function showLink() {
  if (!link.heard && !link.lost) return;
  const target = document.getElementById("link");
  document.body.classList.toggle("stored-only", link.storedOnly);
  document.querySelector("footer").hidden = !link.hasToken;
  if (link.storedOnly) {
    target.className = "";
    return setList(target, [link.lost ? "Not connected" : "Stored nights"], (text) => text);
  }
  target.className = link.lost ? "lost" : "live";
  setList(target, [link.lost ? null : clock(Date.now())], (time) =>
    time ? ["Live ", element("time", {}, time)] : "Not live",
  );
}

/** Alarms come first, so that no fault in a view can hold them back. */
function render() {
  sound.update([...showAlarms(link), ...showWakeAlarms(link)]);
  showWarnings(link);
  showLink();
  if (link.heard && !document.hidden) (view ??= openView()).update(link);
}

function tick() {
  link.tick();
  render();
}

setting("dim", (on) => document.documentElement.classList.toggle("dim", on));
document.getElementById("sign-out").addEventListener("click", async () => {
  if (await attempt(() => signOut().then(() => "Signed out."))) location.reload();
});
new Worker("/static/js/ticker.js").addEventListener("message", tick);
setInterval(tick, 1000); // in case the worker fails to load
document.addEventListener("visibilitychange", tick);
addEventListener("hashchange", () => {
  view?.close?.();
  view = null;
  closeDialogs();
  scrollTo(0, 0);
  render();
});
tick();
