// A night's notes, and the forms that add, change and remove them.

import { tellNight } from "./api.js";
import { fillIn } from "./dialogs.js";
import { element, setList } from "./dom.js";
import { clock, clockSeconds, noteTime } from "./format.js";
import { Timing } from "./timing.js";

const HINT = "“Lights off” and “Lights on” bound the time in bed.";

const fields = (text, time) => ({
  Text: { value: text, maxLength: 500, required: true },
  Time: { type: "time", step: 1, value: clockSeconds(time), required: true },
});

export class Notes {
  #list;
  #onChange;
  #report = null;

  constructor({ notes, addNote }, onChange) {
    [this.#list, this.#onChange] = [notes, onChange];
    addNote.addEventListener("click", () => this.#add().then(onChange));
  }

  show(report) {
    this.#report = report;
    const night = report?.page.id;
    const whole = (note) => ({ ...note, night, remark: report.idle_notes[note.id] ?? "" });
    const notes = (report?.page.notes ?? []).map(whole);
    setList(this.#list, notes.reverse(), (note) => this.#line(note));
  }

  #line(note) {
    const { id, time, text, remark } = note;
    const onclick = () => this.#edit(note).then(this.#onChange);
    return element(
      "li",
      {},
      element("b", {}, `${id}`),
      element("time", { dateTime: time }, clock(noteTime(time))),
      element("bdi", {}, text),
      element("button", { className: "quiet", ariaLabel: `Edit note ${id}`, onclick }, "Edit"),
      element("small", { className: "caveats" }, remark),
    );
  }

  #add() {
    const [night, timing] = [this.#report.page.id, new Timing(this.#report)];
    const Save = async (text, time) => {
      await tellNight(night, "notes", { text, time: timing.moment(time, timing.end) });
      return "The note is saved.";
    };
    return fillIn({ question: "Add a note", text: HINT, fields: fields("", timing.end) }, { Save });
  }

  #edit({ night, id, text, time }) {
    const [timing, before] = [new Timing(this.#report), noteTime(time)];
    const Save = async (text, time) => {
      const moved = time === clockSeconds(before) ? null : timing.moment(time, before);
      await tellNight(night, "edit", { type: "change_note", id, text, time: moved });
      return "The note is saved.";
    };
    const Remove = async () => {
      await tellNight(night, "edit", { type: "remove_note", id });
      return `Removed the note of ${clockSeconds(before)}: ${text}`;
    };
    const form = { question: "Edit the note", text: HINT, fields: fields(text, before) };
    return fillIn(form, { Save, Remove });
  }
}
