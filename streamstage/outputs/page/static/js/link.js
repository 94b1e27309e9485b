// The connection to the daemon: the latest state of every bed, and whether it is still live.

import { age, getWard, paced } from "./api.js";

const POLL_MS = 700;
const DAEMON_SILENT_MS = 3500;
const SIGNAL_SILENT_MS = 3000;

export class Link {
  /** As the daemon last described them, each with `stalled` and `missed` added. */
  beds = [];
  /** When the last request that got an answer was sent; null before the first. */
  heard = null;
  /** True if the daemon answers, but no longer takes this browser's token. */
  signedOut = false;
  /** True under `streamstage view`, which has no beds, so that its end is no alarm. */
  storedOnly = false;
  /** True if the page has a token, so that there is something to sign out of. */
  hasToken = false;
  #opened = Date.now();
  #poll = paced((sent) => this.#ask(sent));
  #onAnswer;

  constructor(onAnswer) {
    this.#onAnswer = onAnswer;
  }

  get lost() {
    return age(this.heard ?? this.#opened) > DAEMON_SILENT_MS;
  }

  bed(name) {
    return this.beds.find((bed) => bed.name === name);
  }

  tick() {
    this.#poll(POLL_MS);
  }

  async #ask(sent) {
    const interrupted = this.lost;
    try {
      const { beds, stored_only: storedOnly, has_token: hasToken } = await getWard();
      // A viewer that has taken the port of a daemon must not pass for that daemon.
      if (!storedOnly || !this.beds.length) {
        this.beds = beds.map((bed) => this.#follow(bed, sent, interrupted));
        [this.heard, this.signedOut, this.storedOnly] = [sent, false, storedOnly];
        this.hasToken = hasToken;
      }
    } catch (error) {
      this.signedOut = error.status === 401;
    }
    this.#onAnswer();
  }

  /**
   * Catch two faults that a bed cannot report itself. `stalled`: it claims to stream but its count
   * of samples stands still. `missed`: it streamed before the daemon went away, and not since.
   */
  #follow(bed, sent, interrupted) {
    const { state, samples, paused } = bed.status;
    const streaming = state === "streaming" && !paused;
    const before = this.bed(bed.name);
    const still = streaming && before?.streaming && before.status.samples === samples;
    const moved = still ? before.moved : sent;
    const gone = Boolean(before?.missed || (interrupted && before?.streaming));
    const missed = gone && !streaming && !paused;
    return { ...bed, streaming, moved, stalled: sent - moved > SIGNAL_SILENT_MS, missed };
  }
}
