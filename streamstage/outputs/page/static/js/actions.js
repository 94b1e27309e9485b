// The buttons of a running bed. Each names the night that was on the screen when it was pressed,
// so the daemon can refuse one that comes too late.

import { tellBed } from "./api.js";
import { askForSleeper, confirmThen, sleeperLabel } from "./dialogs.js";
import { setText } from "./dom.js";
import { clockSeconds, noteTime } from "./format.js";
import { attempt } from "./outcome.js";

export class Actions {
  #parts;
  #bed;
  #onDone;
  #status = null;

  /** `parts` are those of the bed's view. */
  constructor(parts, bed, onDone) {
    [this.#parts, this.#bed, this.#onDone] = [parts, bed, onDone];
    for (const button of parts.controls.querySelectorAll("[data-note]")) {
      button.addEventListener("click", () => this.#note(button.dataset.note));
    }
    parts.form.addEventListener("submit", async (event) => {
      event.preventDefault();
      if (await this.#note(parts.text.value)) parts.form.reset();
    });
    parts.end.addEventListener("click", () => this.#end());
    parts.pause.addEventListener("click", () => this.#pause());
    parts.resume.addEventListener("click", () => this.#resume());
    parts.sleeper.addEventListener("click", () => this.#nameSleeper());
  }

  /** `usable` is false while the daemon is lost, or the bed's night is not yet on the screen. */
  update(status, usable) {
    const { controls, pause, resume, sleeper, end } = this.#parts;
    this.#status = status;
    controls.disabled = end.disabled = !(usable && status.night);
    pause.disabled = resume.disabled = sleeper.disabled = !usable;
    [pause.hidden, resume.hidden] = [status.paused, !status.paused];
    setText(sleeper, sleeperLabel(status.sleeper));
  }

  /** A way to tell the bed something later, about the night that it has now. */
  #teller() {
    const { night } = this.#status;
    return async (what, content) => {
      const answer = await tellBed(this.#bed, what, { night, ...content });
      this.#onDone();
      return answer;
    };
  }

  #note(text) {
    const receipt = (note) => `Noted at ${clockSeconds(noteTime(note.time))}: ${note.text}`;
    return attempt(() => this.#teller()("notes", { text }).then(receipt));
  }

  #end() {
    const tell = this.#teller();
    const question = {
      question: `End the night of ${this.#bed}?`,
      text:
        "The night is kept under Nights, and a new one begins at once for the next sleeper. " +
        "This cannot be undone.",
      yes: "End the night",
      no: "Keep recording",
    };
    confirmThen(question, () => tell("end").then(() => "The night has ended."));
  }

  #pause() {
    const tell = this.#teller();
    const ending = this.#status.night ? "This ends its night, which is kept under Nights. " : "";
    const question = {
      question: `Pause ${this.#bed}?`,
      text: `${ending}Until you resume the bed, it records nothing and raises no alarm.`,
      yes: "Pause the bed",
    };
    confirmThen(question, () => tell("pause").then(() => "The bed is paused."));
  }

  #resume() {
    attempt(() => this.#teller()("resume").then(() => "The bed expects a sleeper again."));
  }

  #nameSleeper() {
    const tell = this.#teller();
    const save = (sleeper) => tell("sleeper", { sleeper });
    askForSleeper(`Who sleeps in ${this.#bed}?`, this.#status.sleeper, save);
  }
}
