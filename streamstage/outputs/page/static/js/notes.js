// A night's notes, and the forms that add, change and remove them.

import { getStanding, isOutdated, tellNight } from "./api.js";
import { fillIn } from "./dialogs.js";
import { element, setList } from "./dom.js";
import { clock, clockSeconds, noteTime } from "./format.js";
import { Timing } from "./timing.js";

const HINT = "Time in bed runs from the note “Lights off” to the note “Lights on”.";

const fields = (text, time) => ({
  Text: { value: text, maxLength: 500, required: true },
  Time: { type: "time", step: 1, value: time, required: true },
});

const valuesOf = ({ text, time }) => [text, clockSeconds(noteTime(time))];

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
    const empty = fields("", clockSeconds(timing.end));
    return fillIn({ question: "Add a note", text: HINT, fields: empty }, { Save });
  }

  #edit({ night, ...opened }) {
    const [timing, { id }] = [new Timing(this.#report), opened];
    let seen = opened;
    /** If the note has changed meanwhile, the form goes on from it, with what was typed. */
    const send = async (edit, typed) => {
      const was = { text: seen.text, onset: seen.onset };
      try {
        await tellNight(night, "edit", { ...edit, id, was });
      } catch (error) {
        const now = isOutdated(error) && (await getStanding(night)).notes.find((n) => n.id === id);
        if (!now) throw error;
        const [before, after] = [valuesOf(seen), valuesOf(now)];
        error.values = typed.map((value, at) => (value === before[at] ? after[at] : value));
        error.message += ` It now reads “${after[0]}” at ${after[1]}. Check it, and try again.`;
        seen = now;
        throw error;
      }
    };
    const Save = async (text, time) => {
      const moved = time === valuesOf(seen)[1] ? null : timing.moment(time, noteTime(seen.time));
      await send({ type: "change_note", text, time: moved }, [text, time]);
      return "The note is saved.";
    };
    const Remove = async (...typed) => {
      await send({ type: "remove_note" }, typed);
      return `Removed the note of ${valuesOf(seen)[1]}: ${seen.text}`;
    };
    const form = { question: "Edit the note", text: HINT, fields: fields(...valuesOf(seen)) };
    return fillIn(form, { Save, Remove });
  }
}
