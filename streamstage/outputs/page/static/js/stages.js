// The names, order and colours of stages, for models of two to six classes, and of qualities.

import { themed } from "./canvas.js";

const LABELS = { W: "Wake", SLEEP: "Sleep", LIGHT: "Light", DEEP: "Deep" };
const COLOURED_AS = {
  S1: "N1", S2: "N2", S3: "N3", LIGHT: "N2", DEEP: "N3", NREM: "N2", SLEEP: "N2",
};

export const QUALITIES = {
  good: "Signal good",
  noisy: "Signal noisy",
  flat: "Signal flat",
  railed: "Signal clipped",
  no_contact: "Electrode off",
  gap: "Samples missing",
};

export const ELECTRODES = {
  good: "good", noisy: "noisy", flat: "flat", railed: "clipped", no_contact: "off", gap: "missing",
};

const FAULTS = {
  spikes: "spikes repaired",
  filled_packets: "the device's filler samples repaired",
  heartbeat: "heartbeat subtracted",
  wild_samples: "impossible values repaired",
  line: "steady electrical tone subtracted",
  impedance_tone: "contact-test tone subtracted",
  pops: "electrode pops subtracted",
  snoring: "snoring damped",
  pulse: "pulse wave subtracted",
  unrepaired: "interference not fully repaired",
  packet_loss: "samples lost",
  clipping: "clipped or stuck in part",
  hum: "mains hum",
  noise: "broadband noise",
  staging_failed: "staging failed",
  poor_contact: "poor contact",
  uncertain_rate: "uncertain sampling rate",
  unfamiliar: "unlike the EEG that the model learned from",
  doubtful: "perhaps not EEG",
  not_eeg: "not EEG",
};

export const faultsText = (faults) =>
  faults.map((fault) => FAULTS[fault] ?? fault.replaceAll("_", " ")).join(", ");
export const stageLabel = (name) => LABELS[name] ?? name;
export const stageColour = (name) => themed(`stage-${COLOURED_AS[name] ?? name}`) || themed("text");
export const usable = (quality) => quality === "good" || quality === "noisy";

/** A night's stages, with those that a person gave in place of the model's. */
export const corrected = ({ epochs, page }) =>
  epochs.map(({ epoch, stage }) => page.corrections[epoch] ?? stage);

/** Top to bottom as hypnograms have them: wake, REM, then ever deeper sleep. */
export function lanes(classes) {
  const rank = (name) => ({ W: 0, REM: 1 })[name] ?? 2;
  return [...classes].sort((a, b) => rank(a) - rank(b));
}
