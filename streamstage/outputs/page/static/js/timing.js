// Between a night's signal time, in seconds, and the clock, in milliseconds.

import { EPOCH_SECONDS } from "./format.js";

const DAY_MS = 86_400_000;

export class Timing {
  constructor({ night, epochs }) {
    [this.start, this.end] = [night.started, night.ended].map(Date.parse);
    /** Milliseconds on the clock in an epoch, which differ from 30,000 as a device drifts. */
    this.each = (this.end - this.start) / epochs.length || EPOCH_SECONDS * 1000;
  }

  clock(onset) {
    return this.start + (onset / EPOCH_SECONDS) * this.each;
  }

  /** `HH:MM[:SS]` in ISO 8601, on the day that puts it in the night, and nearest to `near`. */
  moment(timeOfDay, near) {
    const [hours, minutes, seconds = 0] = timeOfDay.split(":").map(Number);
    const on = (days) => new Date(near + days * DAY_MS).setHours(hours, minutes, seconds, 0);
    const outside = (time) => Math.max(this.start - time, time - this.end, 0);
    const away = (time) => Math.abs(time - near);
    const [time] = [-1, 0, 1].map(on).sort((a, b) => outside(a) - outside(b) || away(a) - away(b));
    return new Date(time).toISOString();
  }
}
