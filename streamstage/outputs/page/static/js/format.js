// Durations and times as text. Times are in the time zone of the device that shows the page.

export const EPOCH_SECONDS = 30;

const formatter = (options) => new Intl.DateTimeFormat("en-GB", options).format;
const HOURS = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };

export const clock = formatter(HOURS);
export const clockSeconds = formatter({ ...HOURS, second: "2-digit" });
export const day = formatter({ weekday: "short", day: "numeric", month: "short", year: "numeric" });
export const weekday = formatter({ weekday: "short" });
export const dayOfMonth = formatter({ day: "numeric", month: "short" });
export const month = formatter({ month: "short", year: "numeric" });

/** To the nearest second, as in the report, or a note of 08:54:00 could be shown as 08:53. */
export const noteTime = (time) => 1000 * Math.round(Date.parse(time) / 1000);

/** To the epoch, as in the report. */
export function duration(minutes) {
  if (minutes === null) return "–";
  if (minutes > 0 && minutes < 1) return `${Math.round(minutes * 60)} s`;
  const whole = Math.round(2 * minutes) / 2;
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h ${whole % 60} min`;
}

export const epochsLong = (epochs) => duration((epochs * EPOCH_SECONDS) / 60);
export const percent = (value) => (value === null ? "–" : `${Math.round(value)} %`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Where a signal comes from, given a status or a night. */
export function origin({ source, channel, rate }) {
  const withoutFolder = source.replace(/^(?!\w\w+:).*[\\/]/, "");
  const hertz = rate && `${Number(rate.toFixed(2))} Hz`;
  return [withoutFolder, channel, hertz].filter(Boolean).join(" · ");
}
