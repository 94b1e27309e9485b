// The buttons of a running bed. Each names the night that was on the screen when it was pressed,
// so the daemon can refuse one that comes too late.

import { tellBed } from "./api.js";
import { askForSleeper, confirmThen, sleeperLabel } from "./dialogs.js";
import { setText } from "./dom.js";
import { clockSeconds, noteTime } from "./format.js";
import { attempt, tell } from "./outcome.js";

const ENDED =
  "The night on the screen has ended, and the id that you enter goes to that night. " +
  "To name the next sleeper instead, press End night first.";

export class Actions {
  #parts;
  #bed;
  #onDone;
  #status = null;
  #sleeper = null;
  #noting = false;

  /** `parts` are those of the bed's view. */
  constructor(parts, bed, onDone) {
    [this.#parts, this.#bed, this.#onDone] = [parts, bed, onDone];
    for (const button of parts.controls.querySelectorAll("[data-note]")) {
      button.addEventListener("click", () => this.#note(button.dataset.note));
    }
    parts.form.addEventListener("submit", async (event) => {
      event.preventDefault();
      if (this.#noting) return;
      const { night } = this.#status;
      this.#noting = true;
      if (await this.#note(parts.text.value)) parts.form.reset();
      this.#noting = false;
      if (night !== this.#status.night) this.#dropDraft();
    });
    parts.end.addEventListener("click", () => this.#end());
    parts.pause.addEventListener("click", () => this.#pause());
    parts.resume.addEventListener("click", () => this.#resume());
    parts.sleeper.addEventListener("click", () => this.#nameSleeper());
  }

  /** `usable` is false while the daemon is lost, or the bed's night is not yet on the screen. */
  update({ status, sleeper: id }, usable) {
    const { controls, pause, resume, sleeper, end } = this.#parts;
    if (status.night !== this.#status?.night && !this.#noting) this.#dropDraft();
    [this.#status, this.#sleeper] = [status, id];
    controls.disabled = end.disabled = !(usable && status.night);
    pause.disabled = resume.disabled = sleeper.disabled = !usable;
    [pause.hidden, resume.hidden] = [status.paused, !status.paused];
    setText(sleeper, sleeperLabel(id));
  }

  /** A half-typed note was about the night that has gone, and must not be saved into the next. */
  #dropDraft() {
    const { form, text } = this.#parts;
    if (text.value.trim()) tell(`The night ended before this note was added: ${text.value}`, true);
    form.reset();
  }

  /** A way to tell the bed something later, about the night that it has now. */
  #teller() {
    const { night } = this.#status;
    return (what, content) => tellBed(this.#bed, what, { night, ...content }).finally(this.#onDone);
  }

  #note(text) {
    const receipt = (note) => `Noted at ${clockSeconds(noteTime(note.time))}: ${note.text}`;
    return attempt(() => this.#teller()("notes", { text }).then(receipt));
  }

  #end() {
    const order = this.#teller();
    const question = {
      question: `End the night of ${this.#bed}?`,
      text:
        "You will find the night under Nights. The next signal on this bed begins a new night. " +
        "This cannot be undone. If the bed will stay empty, pause it, or it will raise an alert.",
      yes: "End the night",
      no: "Keep recording",
    };
    confirmThen(question, () => order("end").then(() => "The night has ended."));
  }

  #pause() {
    const order = this.#teller();
    const ending = this.#status.night ? "This ends the night. You will find it under Nights. " : "";
    const question = {
      question: `Pause ${this.#bed}?`,
      text: `${ending}Until you resume the bed, it records nothing and gives no alert or alarm.`,
      yes: "Pause the bed",
    };
    confirmThen(question, () => order("pause").then(() => "The bed is paused."));
  }

  #resume() {
    attempt(() => this.#teller()("resume").then(() => "The bed is no longer paused."));
  }

  #nameSleeper() {
    const order = this.#teller();
    const ended = this.#status.night && this.#status.recording === "idle";
    const question = `Who ${ended ? "slept" : "sleeps"} in ${this.#bed}?`;
    const save = (change) => order("sleeper", change);
    askForSleeper({ question, remark: ended ? ENDED : "" }, this.#sleeper, save);
  }
}
