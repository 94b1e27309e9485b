// One night from the list.

import { Refusal, explain, getNight, getStanding, paced, tellNight } from "./api.js";
import { askForSleeper, confirmThen, sleeperLabel } from "./dialogs.js";
import { mount, setText } from "./dom.js";
import { origin } from "./format.js";
import { NightPanel } from "./night-panel.js";

const FOLLOW_MS = 1500;

/** Of a report's `page`, or of a night's standing. */
const additions = ({ notes, corrections, sleeper, unblindings }) =>
  JSON.stringify([notes, corrections, sleeper, unblindings]);

export function showProblem(target, error) {
  setText(target, explain(error));
  target.className = "problem";
}

/** Resolves to whether the night was deleted. */
export function askToDelete(id) {
  const question = {
    question: `Delete the night ${id}?`,
    text: "Its EEG, stages, notes and corrections are removed for good. This cannot be undone.",
    yes: "Delete the night",
    no: "Keep it",
  };
  return confirmThen(question, () => tellNight(id, "delete").then(() => `${id} is deleted.`));
}

export class StoredNightView {
  #id;
  #parts;
  #panel = null;
  #page = null;
  #changed = false;
  #follow = paced(() => this.#load());

  constructor(parent, id) {
    const parts = (this.#parts = mount(parent, "past"));
    this.#id = id;
    setText(parts.name, id);
    parts.sleeper.addEventListener("click", () => {
      const save = (change) => tellNight(id, "edit", { type: "set_sleeper", ...change });
      const asking = { question: "Who slept in this night?" };
      askForSleeper(asking, this.#page.sleeper, save).then(() => this.#hurry());
    });
    parts.remove.addEventListener("click", async () => {
      if (await askToDelete(id)) location.replace("#/nights");
    });
  }

  update() {
    this.#follow(this.#changed ? 0 : FOLLOW_MS);
    this.#panel?.redraw();
  }

  #hurry() {
    this.#changed = true;
    this.#follow(0);
  }

  /** Fetch the night, unless nobody has changed it since the last time. */
  async #load() {
    this.#changed = false;
    try {
      const standing = await getStanding(this.#id);
      if (this.#page && additions(standing) === additions(this.#page)) return;
      this.#show(await getNight(this.#id));
    } catch (error) {
      if (this.#page && !(error instanceof Refusal)) return; // the link tells of that
      showProblem(this.#parts.source, error);
      this.#page = null;
      this.#parts.tools.hidden = this.#parts.night.hidden = true;
    }
  }

  #show(report) {
    const parts = this.#parts;
    this.#page = report.page;
    parts.source.className = "";
    setText(parts.source, origin(report.night));
    setText(parts.sleeper, sleeperLabel(report.page.sleeper));
    parts.simulated.hidden = !report.night.simulated;
    parts.tools.hidden = parts.night.hidden = false;
    (this.#panel ??= new NightPanel(parts.night, () => this.#hurry())).show(report);
  }
}
