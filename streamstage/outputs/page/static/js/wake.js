// The smart alarm. One that rings or is snoozed stands above every view, with buttons that a hand
// finds half asleep. Each button names the alarm that it was shown for. Times are the viewer's.

import { age, tellBed } from "./api.js";
import { fillIn } from "./dialogs.js";
import { element, setList } from "./dom.js";
import { clock, weekday } from "./format.js";
import { attempt } from "./outcome.js";

/** For which a dismissed alarm keeps its place, or a second tap would land on what lies below. */
const LINGER_MS = 5000;
const TITLES = { ringing: "Time to wake up", snoozed: "Snoozed", dismissed: "Dismissed" };
const RECEIPTS = {
  dismiss: "The alarm is dismissed.",
  snooze: "The alarm is snoozed.",
  skip: "The alarm will skip one morning.",
  rearm: "The alarm is on again.",
  off: "The alarm is off.",
};

const list = document.getElementById("wake");
/** By bed, the alarm as it last rang or was snoozed, and when that was seen. */
const lastDue = new Map();
let touched = 0;
list.addEventListener("pointerdown", () => (touched = Date.now()));

const timeOf = (text) => clock(Date.parse(text));
const dayOf = (text) => weekday(Date.parse(text));
const windowText = ({ starts, ends }) => `${dayOf(ends)} ${timeOf(starts)}–${timeOf(ends)}`;

const tell = (bed, what, { rings_by }) =>
  tellBed(bed, `wake/${what}`, { rings_by }).then(() => RECEIPTS[what]);

export function wakeText(wake) {
  if (!wake) return "Set alarm…";
  if (wake.state === "ringing") return `Ringing since ${timeOf(wake.rings_by)}`;
  if (wake.state === "snoozed") return `Snoozed until ${timeOf(wake.rings_by)}`;
  return wake.skipped ? `Alarm skips ${dayOf(wake.skipped)}` : `Alarm ${windowText(wake)}`;
}

function wakeLine({ name, wake, state }) {
  const button = (label, what, enabled) => {
    const onclick = () => attempt(() => tell(name, what, wake));
    return element("button", { className: what, onclick, disabled: !enabled }, label);
  };
  const details = {
    ringing: wakeText(wake).toLowerCase(),
    snoozed: `rings again at ${timeOf(wake.rings_by)}`,
    dismissed: "the alarm has stopped",
  };
  const title = element("strong", {}, TITLES[state]);
  const detail = element("span", {}, `${name} · ${details[state]}`);
  // Snooze keeps its place, or a second tap on it would land on Dismiss.
  const snooze = button("Snooze", "snooze", state === "ringing");
  const dismiss = button("Dismiss", "dismiss", state !== "dismissed");
  return element("li", { className: state }, element("p", {}, title, detail), snooze, dismiss);
}

function lineOf({ name, status: { wake } }) {
  if (wake && wake.state !== "set") {
    lastDue.set(name, { wake, seen: Date.now() });
    return [{ name, wake, state: wake.state }];
  }
  const last = lastDue.get(name);
  if (last && age(Math.max(last.seen, touched)) < LINGER_MS) {
    return [{ name, wake: last.wake, state: "dismissed" }];
  }
  lastDue.delete(name);
  return [];
}

/** Show the alarms that are due, and return a name for each that is worth a sound. */
export function showWakeAlarms(link) {
  const lines = link.lost ? [] : link.beds.flatMap(lineOf);
  setList(list, lines, wakeLine);
  const ringing = lines.filter(({ state }) => state === "ringing");
  return ringing.map(({ name, wake }) => `${name}/wake/${wake.rings_by}`);
}

/** A window is never empty, so one time given twice means the minute before it. */
function windowOf(earliest, latest) {
  if (earliest !== latest) return `${earliest}-${latest}`;
  const before = new Date(Date.parse(`2000-01-02T${latest}Z`) - 60_000);
  return `${before.toISOString().slice(11, 16)}-${latest}`;
}

/** The form that sets, skips, re-arms and turns off a bed's alarm. `wake` is null while it is off. */
export function askForAlarm(bed, wake) {
  const { timeZone: timezone } = Intl.DateTimeFormat().resolvedOptions();
  const time = (value) => ({ type: "time", value, required: true });
  const fields = {
    "Earliest, in light sleep": time(wake ? timeOf(wake.starts) : "06:30"),
    "At the latest": time(wake ? timeOf(wake.ends) : "07:00"),
  };
  const changes = {
    async "Set the alarm"(earliest, latest) {
      const seen = { rings_by: wake?.rings_by ?? null, starts: wake?.starts ?? null };
      const window = windowOf(earliest, latest);
      const set = await tellBed(bed, "wake/set", { ...seen, window, timezone });
      return `The alarm is set for ${windowText(set)}.`;
    },
  };
  if (wake?.skipped) changes[`Re-arm ${dayOf(wake.skipped)}`] = () => tell(bed, "rearm", wake);
  else if (wake?.state === "set") changes[`Skip ${dayOf(wake.ends)}`] = () => tell(bed, "skip", wake);
  if (wake) changes["Turn off"] = () => tell(bed, "off", wake);
  const stands = wake ? `It is set for ${windowText(wake)}, and then every day.` : "It is off.";
  const text = `${stands} Enter times in this device's time zone (${timezone}).`;
  return fillIn({ question: `The alarm of ${bed}`, text, fields }, changes);
}
