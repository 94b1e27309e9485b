// A night under review: its doubtful epochs, and the corrections with a way back from each.
// Every correction says which it replaces, so the daemon refuses one that would erase another's.

import { getNight, getStanding, isOutdated, tellNight } from "./api.js";
import { EPOCH_SECONDS } from "./format.js";

const SURE = 0.6;
const USUAL_MICROVOLTS = 20;

/** Why an epoch's stage is doubtful, or "" if it is not. */
export function doubt({ stage, probabilities, faults }) {
  if (stage === null) return "";
  if (faults.includes("doubtful")) return "the signal may not be EEG";
  return probabilities[stage] < SURE ? `no stage reaches ${100 * SURE} %` : "";
}

function put(corrections, epoch, stage) {
  if (stage === null) delete corrections[epoch];
  else corrections[epoch] = stage;
}

export class Review {
  #history = [];
  #asked = 0;
  /** By epoch, the value of `#asked` when it was last saved from here. */
  #saved = new Map();

  constructor(report) {
    this.report = report;
  }

  get canUndo() {
    return this.#history.length > 0;
  }

  /** The stage that a person gave to an epoch, or null. */
  correction(epoch) {
    return this.report.page.corrections[epoch] ?? null;
  }

  /** The numbers of the doubtful epochs that nobody has reviewed. */
  get doubts() {
    const open = this.report.epochs.filter((one) => doubt(one) && !this.correction(one.epoch));
    return open.map((one) => one.epoch);
  }

  /** The nearest of them in a direction, going round at the night's ends. */
  nextDoubt(from, direction) {
    const doubts = direction > 0 ? this.doubts : this.doubts.reverse();
    return doubts.find((epoch) => direction * (epoch - from) > 0) ?? doubts[0] ?? from;
  }

  /** A null `stage` takes the correction back. */
  async correct(epoch, stage) {
    const before = this.correction(epoch);
    await this.#save(epoch, stage, before);
    if (before !== stage) this.#history.push({ epoch, before, stage });
  }

  /** The epoch that `undo` puts back. */
  get lastCorrected() {
    return this.#history.at(-1).epoch;
  }

  /** Once somebody else has changed an epoch, nothing that was done to it here can be undone. */
  async undo() {
    const { epoch, before, stage } = this.#history.at(-1);
    try {
      await this.#save(epoch, before, stage);
      this.#history.pop();
    } catch (error) {
      if (isOutdated(error)) this.#history = this.#history.filter((one) => one.epoch !== epoch);
      throw error;
    }
  }

  /**
   * Ask what others have done. Resolves to a function that takes it in, so that the caller can
   * let earlier keys go first. That returns whether anything has changed.
   */
  async hear() {
    const asked = ++this.#asked;
    const { corrections, notes, unblindings } = await getStanding(this.report.page.id);
    return async () => {
      if (asked !== this.#asked) return false;
      for (const [epoch, when] of this.#saved) {
        if (when >= asked) put(corrections, epoch, this.correction(epoch));
      }
      const { page } = this.report;
      const before = JSON.stringify([page.corrections, page.notes]);
      Object.assign(page, { corrections, notes });
      const unblinded = unblindings.length > page.unblindings.length;
      if (unblinded) await this.reload();
      return unblinded || JSON.stringify([corrections, notes]) !== before;
    };
  }

  /** Fetch new epochs and cues. Others' corrections come by `hear` alone. */
  async reload() {
    const fresh = await getNight(this.report.page.id).catch(() => this.report);
    fresh.page.corrections = this.report.page.corrections;
    this.report = fresh;
  }

  async #save(epoch, stage, was) {
    try {
      await tellNight(this.report.page.id, "edit", { type: "correct", epoch, stage, was });
    } catch (error) {
      if (isOutdated(error)) await this.hear().then((take) => take(), () => {});
      throw error;
    }
    put(this.report.page.corrections, epoch, stage);
    this.#saved.set(epoch, this.#asked);
  }

  /** The cues and notes within an epoch, as `{at, text}`. */
  marks(epoch) {
    const { cues, notes } = this.report.page;
    const all = [
      ...cues.flatMap(({ name, onsets }) => onsets.map((onset) => [onset, name])),
      ...cues.flatMap(({ name, shams }) => shams.map((onset) => [onset, `${name} (sham)`])),
      ...notes.map(({ onset, text }) => [onset, text]),
    ];
    const marks = all.map(([onset, text]) => ({ at: onset - epoch * EPOCH_SECONDS, text }));
    return marks.filter(({ at }) => at >= 0 && at < EPOCH_SECONDS).sort((a, b) => a.at - b.at);
  }

  /** What a microvolt might be in an unknown unit, if the night's usual EEG is of usual size. */
  get guessedMicrovolt() {
    const { epochs, frequencies } = this.report;
    const power = (spectrum) => spectrum.reduce((sum, level) => sum + 10 ** (level / 10), 0);
    const spectra = epochs.map((epoch) => epoch.spectrum).filter(Boolean);
    const middle = Float64Array.from(spectra, power).sort()[spectra.length >> 1];
    return Math.sqrt(middle * (frequencies[1] - frequencies[0])) / USUAL_MICROVOLTS || 1;
  }
}
