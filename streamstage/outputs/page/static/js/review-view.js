// One epoch of a night, to look at and to score. Keys and buttons wait their turn, so a stage is
// only ever given to the epoch whose EEG is on the screen.

import { explain, getEpoch, getNight, keepAddress, paced, viewUrl } from "./api.js";
import { element, mount, setList, setText, tint } from "./dom.js";
import { amount, plotEpoch, roundStep } from "./epoch-plot.js";
import { EPOCH_SECONDS, clockSeconds } from "./format.js";
import { showOdds } from "./odds.js";
import { acknowledge, tell, whyNotSaved } from "./outcome.js";
import { Review, doubt } from "./review.js";
import { drawOverview, epochAt } from "./review-overview.js";
import { QUALITIES, faultsText, stageColour, stageLabel } from "./stages.js";
import { showProblem } from "./stored-night-view.js";
import { Timing } from "./timing.js";

const REACH_MICROVOLTS = 150;
const MOST_GAIN_STEPS = 18;
const GROWN_MS = 2000;
const FOLLOW_MS = 1000;
const KEYS = {
  ArrowLeft: "previous",
  ArrowRight: "next",
  D: "previousDoubt",
  d: "nextDoubt",
  c: "confirm",
  Backspace: "clear",
  Delete: "clear",
  u: "undo",
  "+": "larger",
  "=": "larger",
  "-": "smaller",
};
const MAY_REPEAT = ["previous", "next", "larger", "smaller"];
const TYPING = /^(\d|Backspace|Delete)$/;

/** Wake and REM by their letters, and the other stages by their depth. */
function stageKey(stage, classes) {
  return { W: "w", REM: "r" }[stage] ?? `${classes.indexOf(stage)}`;
}

function verdict({ stage }, correction) {
  if (!correction) return stage ? `Not reviewed: ${stageLabel(stage)}` : "No stage";
  return `${correction === stage ? "Confirmed as" : "Corrected to"} ${stageLabel(correction)}`;
}

export class ReviewView {
  #id;
  #parts;
  #review = null;
  /** The epoch on the screen, as `{epoch, signal, unasked}`. `unasked`: scoring moved on to it. */
  #shown = null;
  #chosen = "";
  #gain = 0;
  #microvolt = 1;
  #inverted = false;
  #keys = new Map();
  #queue = Promise.resolve();
  #waiting = 0;
  #failures = 0;
  #width = 0;
  #grow = paced(() => this.#enqueue(() => this.#review.reload().then(() => this.#draw())));
  #follow = paced(() => this.#hear());
  #closed = new AbortController();

  #actions = {
    previous: (epoch) => this.#go(epoch - 1),
    next: (epoch) => this.#go(epoch + 1),
    previousDoubt: (epoch) => this.#go(this.#review.nextDoubt(epoch, -1)),
    nextDoubt: (epoch) => this.#nextDoubt(epoch),
    confirm: (epoch) => this.#score(epoch, this.#review.report.epochs[epoch].stage),
    clear: (epoch) => this.#review.correct(epoch, null),
    undo: () => this.#undo(),
    larger: () => (this.#gain = Math.min(this.#gain + 1, MOST_GAIN_STEPS)),
    smaller: () => (this.#gain = Math.max(this.#gain - 1, -MOST_GAIN_STEPS)),
    invert: () => (this.#inverted = !this.#inverted),
  };

  constructor(parent, id, epoch = "0") {
    this.#id = id;
    this.#parts = mount(parent, "review");
    setText(this.#parts.name, id);
    this.#parts.name.href = viewUrl("night", id);
    this.#open(Number.parseInt(epoch) || 0).catch((error) => showProblem(this.#parts.tally, error));
  }

  update(link) {
    if (!this.#shown) return;
    const bed = link.lost ? null : link.beds.find(({ status }) => status.night === this.#id);
    if (bed?.status.epochs > this.#review.report.epochs.length) this.#grow(GROWN_MS);
    this.#follow(FOLLOW_MS);
    if (this.#parts.eeg.clientWidth !== this.#width) this.#draw();
  }

  close() {
    this.#closed.abort();
  }

  async #open(epoch) {
    this.#review = new Review(await getNight(this.#id));
    if (!this.#review.report.epochs.length) {
      return setText(this.#parts.tally, "This night has no epoch yet.");
    }
    this.#microvolt = this.#review.guessedMicrovolt;
    await this.#go(epoch);
    this.#parts.body.hidden = false;
    this.#connect();
    this.#draw();
  }

  /** It waits behind the keys that were pressed before it came, which knew nothing of it. */
  async #hear() {
    const take = await this.#review.hear().catch(() => null);
    if (!take || this.#closed.signal.aborted) return;
    await this.#enqueue(async () => {
      const { epoch } = this.#shown;
      const before = this.#review.correction(epoch);
      if (!(await take())) return;
      const now = this.#review.correction(epoch);
      const news = now ? `been reviewed as ${stageLabel(now)}` : "had its review cleared";
      if (now !== before) acknowledge(`Epoch ${epoch} has just ${news}.`);
      this.#draw();
    });
  }

  #connect() {
    const [parts, { report }] = [this.#parts, this.#review];
    for (const stage of report.night.classes) {
      const key = stageKey(stage, report.night.classes);
      const hint = element("kbd", { ariaHidden: "true" }, key.toUpperCase());
      const button = element("button", { value: stage }, stageLabel(stage), hint);
      parts.stages.append(tint(button, stageColour(stage)));
      button.addEventListener("click", () => this.#do((epoch) => this.#score(epoch, stage)));
      this.#keys.set(key, (epoch) => this.#score(epoch, stage));
    }
    for (const [name, action] of Object.entries(this.#actions)) {
      parts[name].addEventListener("click", () => this.#do(action));
    }
    for (const [key, name] of Object.entries(KEYS)) this.#keys.set(key, this.#actions[name]);
    parts.overview.addEventListener("click", ({ offsetX }) => {
      this.#do(() => this.#go(epochAt(parts.overview, offsetX, this.#review.report.epochs.length)));
    });
    this.#onChoice(parts.number, (value, epoch) => this.#go(value ? Math.floor(value) : epoch));
    parts.number.addEventListener("focus", () => parts.number.select());
    this.#onChoice(parts.signal, (value, epoch) => this.#go(epoch, value));
    addEventListener("keydown", (event) => this.#press(event), { signal: this.#closed.signal });
  }

  /** The field then gives the keys back, or the next arrow would change it again. */
  #onChoice(field, action) {
    field.addEventListener("change", () => {
      const { value } = field;
      field.blur();
      this.#do((epoch) => action(value, epoch));
    });
  }

  /** Whether the epoch's field needs this key. It lets go at any key that it has no use for. */
  #isTyping(event) {
    const { number } = this.#parts;
    if (event.target !== number) return false;
    const begun = number.value !== `${this.#shown.epoch}`;
    const editing = TYPING.test(event.key) || event.ctrlKey || event.metaKey;
    if (editing || (begun && event.key.startsWith("Arrow"))) return true;
    if (event.key === "Escape") number.value = this.#shown.epoch;
    if (event.key.length === 1 || ["Enter", "Escape"].includes(event.key)) {
      event.preventDefault();
      number.blur();
    }
    return begun; // its epoch is not on the screen yet, and must not be scored
  }

  #press(event) {
    if (event.altKey || this.#isTyping(event)) return;
    const letter = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    const plain = letter === "d" && event.shiftKey ? "D" : letter;
    const key = event.ctrlKey || event.metaKey ? letter === "z" && "u" : plain;
    if (!this.#keys.has(key)) return;
    event.preventDefault();
    event.target.closest("input, select")?.blur();
    // A key that is held down must not score a night that nobody has looked at.
    if (event.repeat && (this.#waiting || !MAY_REPEAT.includes(KEYS[key]))) return;
    this.#do(this.#keys.get(key));
  }

  /** What waits behind a failure is dropped, since it was meant for the epochs that follow. */
  #do(action) {
    const failures = this.#failures;
    this.#enqueue(async () => {
      if (failures !== this.#failures) return;
      try {
        tell("");
        await action(this.#shown.epoch);
      } catch (error) {
        this.#failures++;
        tell(whyNotSaved(error), true);
      }
      this.#draw();
    });
  }

  #enqueue(task) {
    this.#waiting++;
    this.#queue = this.#queue.then(task).catch(reportError);
    return this.#queue.then(() => this.#waiting--);
  }

  async #score(epoch, stage) {
    if (stage === null || !this.#visible) return;
    await this.#review.correct(epoch, stage);
    await this.#go(epoch + 1);
    this.#shown.unasked = this.#shown.epoch > epoch;
  }

  /** After a stage was given, the next doubtful epoch may be the very one that came up. */
  async #nextDoubt(epoch) {
    const { unasked } = this.#shown;
    const next = this.#review.nextDoubt(unasked ? epoch - 1 : epoch, 1);
    if (!this.#review.doubts.length) return acknowledge("No doubtful epoch is left.");
    await this.#go(next);
    if (next === epoch) acknowledge(`This is the ${unasked ? "next" : "last"} doubtful epoch.`);
  }

  /** It shows the epoch also if it may not put it back. */
  async #undo() {
    if (!this.#review.canUndo) return;
    await this.#go(this.#review.lastCorrected);
    await this.#review.undo();
  }

  get #visible() {
    return this.#shown.signal.values.some((value) => value !== null);
  }

  async #go(wanted, chosen = this.#chosen) {
    const { epochs } = this.#review.report;
    const epoch = Math.max(0, Math.min(wanted, epochs.length - 1));
    const label = chosen || epochs[epoch].lead;
    const none = (error) => ({ label, labels: [], values: [], unit: "", problem: explain(error) });
    const signal = await getEpoch(this.#id, epoch, label).catch(none);
    [this.#shown, this.#chosen] = [{ epoch, signal }, chosen];
    if (!this.#closed.signal.aborted) keepAddress(viewUrl("review", this.#id, epoch));
  }

  #draw() {
    const [parts, review] = [this.#parts, this.#review];
    const { epochs, page } = review.report;
    const epoch = epochs[this.#shown.epoch];
    const reviewed = Object.keys(page.corrections).length;
    const doubts = review.doubts.length;
    setText(parts.tally, `${reviewed} of ${epochs.length} epochs reviewed · ${doubts} doubtful`);
    parts.number.max = epochs.length - 1;
    if (document.activeElement !== parts.number) parts.number.value = epoch.epoch;
    setText(parts.time, clockSeconds(new Timing(review.report).clock(epoch.epoch * EPOCH_SECONDS)));
    parts.previous.disabled = epoch.epoch === 0;
    parts.next.disabled = epoch.epoch === epochs.length - 1;
    parts.previousDoubt.disabled = parts.nextDoubt.disabled = doubts === 0;
    this.#drawSignal(epoch);
    this.#drawStages(epoch);
    drawOverview(parts.overview, review, epoch.epoch);
  }

  #drawSignal({ epoch, lead }) {
    const [parts, { signal }, inverted] = [this.#parts, this.#shown, this.#inverted];
    const choices = new Set([...signal.labels, this.#chosen].filter(Boolean));
    const options = [["", `Staged: ${lead}`], ...[...choices].map((label) => [label, label])];
    setList(parts.signal, options, ([value, text]) => element("option", { value }, text));
    parts.signal.value = this.#chosen;
    const reach = roundStep(REACH_MICROVOLTS * (signal.unit ? 1 : this.#microvolt), -this.#gain);
    const scale = `±${amount(reach, signal.unit)}`;
    setText(parts.reach, scale);
    setText(parts.invert, `${inverted ? "Negative" : "Positive"} up`);
    setText(parts.missing, signal.problem ?? (this.#visible ? "" : "No samples were stored here."));
    parts.eeg.ariaLabel = `Epoch ${epoch}, ${signal.label}, 30 s, ${scale}`;
    this.#width = parts.eeg.clientWidth;
    plotEpoch(parts.eeg, signal, { reach, inverted, marks: this.#review.marks(epoch) });
  }

  #drawStages(epoch) {
    const [parts, review] = [this.#parts, this.#review];
    const correction = review.correction(epoch.epoch);
    setText(parts.model, epoch.stage ? stageLabel(epoch.stage) : "No stage");
    tint(parts.model, epoch.stage ? stageColour(epoch.stage) : "");
    const why = doubt(epoch);
    parts.doubt.hidden = !why || Boolean(correction);
    const facts = [why && `Doubtful: ${why}`, QUALITIES[epoch.quality], faultsText(epoch.faults)];
    setText(parts.quality, facts.filter(Boolean).join(" · "));
    showOdds(parts.odds, review.report.night.classes, epoch);
    setText(parts.verdict, verdict(epoch, correction));
    tint(parts.verdict, correction ? stageColour(correction) : "");
    for (const button of parts.stages.children) {
      button.ariaPressed = `${button.value === correction}`;
      button.disabled = !this.#visible;
    }
    parts.confirm.disabled = !(epoch.stage && this.#visible);
    parts.clear.disabled = !correction;
    parts.undo.disabled = !review.canUndo;
  }
}
