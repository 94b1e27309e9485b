// One running bed.

import { Actions } from "./actions.js";
import { batteryLow, batteryText, diskFailed, flowing, gateState, headline } from "./condition.js";
import { element, mount, setList, setText, tint } from "./dom.js";
import { clockSeconds, origin, percent, sentence } from "./format.js";
import { NightFeed } from "./night-feed.js";
import { NightPanel } from "./night-panel.js";
import { showOdds } from "./odds.js";
import { ELECTRODES, QUALITIES, faultsText, stageLabel } from "./stages.js";
import { Trace } from "./trace.js";
import { askForAlarm, wakeText } from "./wake.js";

const GATE_REASONS = {
  start: "It has not opened yet tonight",
  held: "The right stage has lasted long enough",
  sham: "It would be open, but this opening is a sham",
  probability: "The right stage became too unlikely",
  burst: "There was a movement or an arousal",
  signal: "The signal was poor",
  silence: "The signal stopped",
  window: "Its time window has ended",
  stopped: "The daemon was stopped",
  ended: "The night has ended",
  restart: "The daemon restarted",
  reloaded: "Its settings were reloaded",
  model: "The model has not answered",
  late: "The signal arrived too late",
  failed: "An error left an epoch without a stage",
};

function previewText({ preview, stage }) {
  if (!preview?.stage || preview.onset < stage.onset) return "";
  const share = percent(100 * preview.probabilities[preview.stage]);
  return `Preview: ${stageLabel(preview.stage)} ${share}`;
}

const gravity = (quality) => ({ good: "", noisy: "warn" })[quality] ?? "alarm";

function electrodeChip([label, quality]) {
  const state = element("b", {}, ELECTRODES[quality]);
  return element("li", { className: gravity(quality) }, element("bdi", {}, label), " ", state);
}

const cueText = ({ name, sham, time }) =>
  `${sham ? "Sham" : "Cue"} ${name} at ${clockSeconds(Date.parse(time))}`;

/** The bed's health, each as its text and how grave it is. */
function facts(bed, link) {
  if (link.lost || bed.status.paused) return [];
  const { quality, recording, lost_samples: lost, rate } = bed.status;
  const latest = bed.preview ?? bed.stage;
  return [
    [flowing(bed, link) && QUALITIES[quality], gravity(quality)],
    [flowing(bed, link) && latest && sentence(faultsText(latest.faults)), ""],
    [bed.cue && cueText(bed.cue), ""],
    [rate && lost >= rate && `${Math.round(lost / rate)} s of signal lost`, ""],
    [batteryText(bed.status), batteryLow(bed) ? "warn" : ""],
    diskFailed(bed) ? ["Not recording", "alarm"] : [recording === "ok" && "Recording", ""],
  ].filter(([text]) => text);
}

function gateLine([name, state, reason]) {
  const parts = [element("span", {}, name), element("b", {}, state), element("small", {}, reason)];
  return element("li", { className: state.toLowerCase() }, ...parts);
}

export class BedView {
  #name;
  #parts;
  #panel;
  #feed;
  #trace;
  #actions;
  #wake = null;

  constructor(parent, name) {
    this.#name = name;
    this.#parts = mount(parent, "bed");
    this.#panel = new NightPanel(this.#parts.night, () => this.#feed.hurry());
    this.#feed = new NightFeed(name, (report) => this.#panel.show(report));
    this.#trace = new Trace(this.#parts.trace, name);
    this.#actions = new Actions(this.#parts, name, () => this.#feed.hurry());
    this.#parts.wake.addEventListener("click", () => askForAlarm(name, this.#wake));
    setText(this.#parts.name, name);
  }

  update(link) {
    const bed = link.bed(this.#name);
    if (!bed) return location.replace("#/ward");
    const { status } = bed;
    setText(this.#parts.source, origin(status));
    this.#parts.simulated.hidden = !status.simulated;
    this.#parts.night.classList.toggle("stale", link.lost);
    this.#showNow(bed, link);
    this.#showGates(bed, link);
    this.#showWake(status, link);
    setList(this.#parts.facts, facts(bed, link), ([text, className]) =>
      element("li", { className }, text),
    );
    const electrodes = flowing(bed, link) ? Object.entries(status.electrodes) : [];
    setList(this.#parts.electrodes, electrodes, electrodeChip);
    this.#trace.update(flowing(bed, link) ? status : null);
    this.#feed.update(status, link.lost);
    this.#panel.redraw();
    const onScreen = (this.#feed.report?.night.name ?? null) === status.night;
    this.#actions.update(bed, onScreen && !link.lost);
  }

  #showNow(bed, link) {
    const parts = this.#parts;
    const { level, title, detail, colour } = headline(bed, link);
    tint(parts.now, colour).dataset.level = level;
    setText(parts.title, title);
    setText(parts.detail, detail);
    setText(parts.preview, level === "staged" ? previewText(bed) : "");
    showOdds(parts.odds, bed.classes, level === "staged" ? bed.stage : null);
  }

  #showWake({ wake, paused }, link) {
    this.#wake = wake;
    this.#parts.wake.hidden = link.lost || paused;
    setText(this.#parts.wake, wakeText(wake));
  }

  #showGates({ gates }, link) {
    const why = ({ reason }) => (link.lost ? "" : (GATE_REASONS[reason] ?? sentence(reason)));
    const rows = gates.map((gate) => [gate.name, gateState(gate, link), why(gate)]);
    this.#panel.parts.gatePanel.hidden = rows.length === 0;
    setList(this.#panel.parts.gates, rows, gateLine);
  }
}
