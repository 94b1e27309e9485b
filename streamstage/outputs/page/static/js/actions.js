// The buttons of a running bed. Each names the night that was on the screen when it was pressed,
// so the daemon can refuse one that comes too late.

import { Refusal, addNote, endNight } from "./api.js";
import { mount, setText } from "./dom.js";
import { clockSeconds } from "./format.js";

const RECEIPT_MS = 8000;
const UNCONFIRMED = "The daemon did not confirm this. Look again before you repeat it.";

export class Actions {
  #parts;
  #bed;
  #onDone;
  #night = null;
  #nightToEnd = null;
  #busy = false;
  #fading;

  constructor(parent, bed, onDone) {
    [this.#bed, this.#onDone] = [bed, onDone];
    const parts = (this.#parts = mount(parent, "actions"));
    for (const button of parent.querySelectorAll("[data-note]")) {
      button.addEventListener("click", () => this.#note(button.dataset.note));
    }
    parts.form.addEventListener("submit", async (event) => {
      event.preventDefault();
      if (await this.#note(parts.text.value)) parts.form.reset();
    });
    parts.end.addEventListener("click", () => this.#askToEnd());
    parts.confirm.addEventListener("click", (event) => {
      if (event.detail > 1) return event.preventDefault(); // a double click that opened the dialog
      this.#attempt(() => endNight(bed, this.#nightToEnd), () => "The night has ended.");
    });
  }

  /** `night` is the one that the buttons act on; null switches them off. */
  update(night) {
    this.#night = night;
    this.#parts.controls.disabled = !night;
  }

  #note(text) {
    const receipt = (note) => `Noted at ${clockSeconds(Date.parse(note.time))}: ${note.text}`;
    return this.#attempt(() => addNote(this.#bed, this.#night, text), receipt);
  }

  #askToEnd() {
    this.#nightToEnd = this.#night;
    setText(this.#parts.question, `End the night of ${this.#bed}?`);
    this.#parts.dialog.showModal();
  }

  async #attempt(request, receipt) {
    if (this.#busy) return false;
    this.#busy = true;
    this.#tell("Saving…", false);
    try {
      this.#tell(receipt(await request()), false);
      this.#fading = setTimeout(() => this.#tell("", false), RECEIPT_MS);
      this.#onDone();
      return true;
    } catch (error) {
      this.#tell(error instanceof Refusal ? error.message : UNCONFIRMED, true);
      return false;
    } finally {
      this.#busy = false;
    }
  }

  #tell(text, problem) {
    clearTimeout(this.#fading);
    setText(this.#parts.outcome, text);
    this.#parts.outcome.classList.toggle("problem", problem);
  }
}
