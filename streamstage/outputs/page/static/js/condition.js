// What to say about a bed. A stage is shown only while the daemon and the signal are both alive.

import { clockSeconds, epochsLong, sentence } from "./format.js";
import { ELECTRODES, QUALITIES, stageColour, stageLabel, usable } from "./stages.js";

const MOST_NAMED = 3;
const CHECK = "Check the electrodes.";
const EXPECTED = "No signal has arrived. Check the device, or pause an empty bed.";
const STOPPED = "The daemon has stopped recording this bed.";
const PAUSED = "Nothing is recorded, and there is no alert or alarm.";

function signalLost({ status, stalled, missed }) {
  return status.state === "lost" || status.alerts.includes("signal_lost") || stalled || missed;
}

export const flowing = (bed, link) =>
  !link.lost && !bed.status.stopped && bed.streaming && !signalLost(bed);

/**
 * The fault that keeps a bed from being staged, if any. `cause` may change by the second.
 * Silence holds for one `kind`. A loose electrode is off, flat and clipped by turns, so they are one.
 */
function signalFault(bed) {
  const { alerts, detail, quality, state, stopped } = bed.status;
  if (stopped) return { kind: "stopped", title: "Stopped", detail: STOPPED };
  if (signalLost(bed)) {
    const advice = state === "waiting" ? EXPECTED : "The device has stopped sending.";
    return { kind: "lost", title: "Signal lost", detail: advice, cause: detail };
  }
  if (quality === "gap") return { kind: "gap", title: QUALITIES.gap, detail: "Check the connection." };
  const spoilt = quality && !usable(quality);
  if (!spoilt && !alerts.includes("contact_lost")) return null;
  return { kind: "contact", title: QUALITIES[spoilt ? quality : "no_contact"], detail: CHECK };
}

/** The electrodes that have failed while another lead is staged, such as `AF7 off`. */
export function looseElectrodes(bed, link) {
  if (!flowing(bed, link) || signalFault(bed)) return [];
  const loose = Object.entries(bed.status.electrodes).filter(([, quality]) => !usable(quality));
  const named = loose.map(([label, quality]) => `${label} ${ELECTRODES[quality]}`);
  if (named.length <= MOST_NAMED) return named;
  return [...named.slice(0, MOST_NAMED - 1), `${named.length - MOST_NAMED + 1} more electrodes`];
}

export const diskFailed = ({ status }) =>
  status.recording === "failed" || status.alerts.includes("disk_failed");

export const batteryLow = ({ status }) => status.alerts.includes("battery_low");

export const troubles = ({ status }) =>
  Object.entries(status.troubles).map(([kind, detail]) => {
    return { kind, level: "alarm", title: sentence(kind.replaceAll("_", " ")), detail };
  });

/** Everything that is wrong with a bed, as `{kind, level, title, detail}`. */
export function faults(bed) {
  if (bed.status.paused) return [];
  const signal = signalFault(bed);
  const disk = `The night is not being saved. ${bed.status.recording_error ?? ""}`;
  return [
    signal && { level: "alarm", inHeadline: true, ...signal },
    diskFailed(bed) && { kind: "disk", level: "alarm", title: "Not recording", detail: disk },
    ...troubles(bed),
    batteryLow(bed) && { kind: "battery", level: "warn", title: "Battery low", detail: "" },
  ].filter(Boolean);
}

/** A bed's headline, as `{level, title, detail, colour}`. */
export function headline(bed, link) {
  const plain = (level, title, detail) => ({ level, title, detail, colour: "" });
  if (link.lost) return plain("alarm", "No data", `since ${clockSeconds(link.heard)}`);
  if (bed.status.paused) return plain("idle", "Paused", PAUSED);
  const fault = signalFault(bed);
  if (fault) return plain("alarm", fault.title, fault.cause || fault.detail);
  if (bed.status.state === "waiting") {
    return plain("idle", "Waiting", sentence(bed.status.detail) || "No signal yet.");
  }
  if (!bed.stage) return plain("idle", "Listening", "The first stage comes after 30 s.");
  const { stage, quality } = bed.stage;
  if (stage === null) return plain("idle", "No stage", `${QUALITIES[quality]} in the last epoch.`);
  const detail = `for ${epochsLong(Math.max(bed.held, 1))}`;
  return { level: "staged", title: stageLabel(stage), detail, colour: stageColour(stage) };
}

/** An opening expires unless the daemon renews it, so what was last heard no longer holds. */
export function gateState(gate, link) {
  if (link.lost) return "Unknown";
  if (gate.sham) return "Sham";
  return gate.open ? "Open" : "Closed";
}

export const batteryText = ({ battery }) =>
  battery === null ? "" : `Battery ${Math.round(100 * battery)} %`;
