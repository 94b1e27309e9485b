// Every bed as a card. Cards keep their places, so that the eye learns where each bed is.

import { viewUrl } from "./api.js";
import { prepare } from "./canvas.js";
import { batteryText, faults, flowing, gateState, headline, looseElectrodes } from "./condition.js";
import { mount, setText, tint } from "./dom.js";
import { count } from "./format.js";
import { drawHypnogram } from "./hypnogram.js";
import { QUALITIES } from "./stages.js";
import { wakeText } from "./wake.js";

const RECENT_EPOCHS = 240;
const ROOMY_BEDS = 16;

/** The faults that a card's headline does not tell. */
const sideFaults = (bed, link) => (link.lost ? [] : faults(bed).filter((f) => !f.inHeadline));

function flags(bed, link) {
  if (link.lost || bed.status.paused) return "";
  const quality = flowing(bed, link) && bed.status.quality;
  const shown = [
    ...sideFaults(bed, link).map(({ level, title }) => (level === "alarm" ? `▲ ${title}` : title)),
    ...looseElectrodes(bed, link),
    bed.status.wake && wakeText(bed.status.wake),
    quality === "noisy" && QUALITIES.noisy,
    ...bed.gates.map((gate) => gateState(gate, link) === "Open" && `Gate ${gate.name} open`),
  ];
  return shown.filter(Boolean).join(" · ") || (quality === "good" ? QUALITIES.good : "");
}

function summary(link) {
  if (link.lost) return count(link.beds.length, "bed");
  const tally = { asleep: 0, awake: 0, "without a stage": 0, paused: 0 };
  for (const bed of link.beds) {
    if (bed.status.paused) tally.paused++;
    else if (headline(bed, link).level !== "staged") tally["without a stage"]++;
    else tally[bed.stage.stage === "W" ? "awake" : "asleep"]++;
  }
  const groups = Object.entries(tally).filter(([, beds]) => beds);
  return groups.map(([what, beds]) => `${beds} ${what}`).join(" · ");
}

class Card {
  #parts;
  #drawn = "";

  constructor(parent, name) {
    this.#parts = mount(parent, "card");
    this.#parts.card.href = viewUrl("bed", name);
    this.#parts.name.textContent = this.#parts.name.title = name;
  }

  update(bed, link) {
    const parts = this.#parts;
    const { level, title, detail, colour } = headline(bed, link);
    const levels = sideFaults(bed, link).map((fault) => fault.level);
    const noisy = level === "staged" && bed.status.quality === "noisy";
    const loose = looseElectrodes(bed, link).length > 0;
    tint(parts.card, colour).dataset.level = level;
    parts.card.classList.toggle("failing", levels.includes("alarm"));
    parts.card.classList.toggle("flagged", levels.includes("warn") || noisy || loose);
    parts.recent.classList.toggle("stale", !flowing(bed, link));
    parts.simulated.hidden = !bed.status.simulated;
    setText(parts.who, bed.sleeper ?? "");
    setText(parts.title, title);
    setText(parts.detail, detail);
    setText(parts.battery, link.lost ? "" : batteryText(bed.status));
    setText(parts.flags, flags(bed, link));
  }

  draw({ status, stage, recent, classes }) {
    const key = `${status.night} ${stage?.epoch} ${this.#parts.recent.clientWidth}`;
    if (key === this.#drawn) return;
    this.#drawn = key;
    const { pen, width, height } = prepare(this.#parts.recent);
    const x = (epoch) => width * (1 - (recent.length - epoch) / RECENT_EPOCHS);
    drawHypnogram({ pen, top: 0, height, x }, recent, classes);
  }
}

export class WardView {
  #parts;
  #names = "";
  #cards = [];

  constructor(parent) {
    this.#parts = mount(parent, "ward");
  }

  update(link) {
    const { cards } = this.#parts;
    const names = JSON.stringify(link.beds.map((bed) => bed.name));
    if (names !== this.#names) {
      cards.replaceChildren();
      cards.classList.toggle("crowded", link.beds.length > ROOMY_BEDS);
      this.#cards = link.beds.map((bed) => new Card(cards, bed.name));
      this.#names = names;
    }
    setText(this.#parts.summary, summary(link));
    // Two passes, because measuring a canvas between changes would lay the page out once per bed.
    link.beds.forEach((bed, index) => this.#cards[index].update(bed, link));
    link.beds.forEach((bed, index) => this.#cards[index].draw(bed));
  }
}
