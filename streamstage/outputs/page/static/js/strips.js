// The strips of the night's chart. Each has a title, a height and a way to draw itself into an
// area `{pen, top, height, left, right, x}`, where `x(epoch)` is the place of an epoch's start.

import { box, hatching, runs, themed, write } from "./canvas.js";
import { EPOCH_SECONDS } from "./format.js";
import { drawHypnogram } from "./hypnogram.js";
import { powerScale, spectrogramImage } from "./spectrogram.js";
import { corrected, lanes, stageColour, stageLabel } from "./stages.js";

export function strips(report) {
  const count = report.night.classes.length;
  const gates = Object.entries(report.gates).map(([name, openings]) => ({
    title: `Gate ${name}`,
    height: openings.some((opening) => opening.sham) ? 24 : 12,
    draw: (area) => gate(area, openings, report.epochs.length),
  }));
  const cues = report.page.cues.map((cue) => ({
    title: `Cue ${cue.name}`,
    height: cue.shams.length ? 24 : 12,
    draw: (area) => cueMarks(area, cue),
  }));
  const reviewed = Object.keys(report.page.corrections).length > 0;
  const title = reviewed ? "Hypnogram by the model" : "Hypnogram";
  return [
    { title, height: Math.max(60, count * 22) + noteLane(report), draw: hypnogram },
    reviewed && { title: "With corrections", height: (count + 1) * 14, draw: corrections },
    { title: "Probability of each stage, 0 to 1", height: count * 14, draw: probabilities },
    { title: "Spectrogram", height: 90, draw: spectrogram },
    { title: "Signal quality", height: 36, draw: quality },
    ...gates,
    ...cues,
  ].filter(Boolean);
}

function labelLanes({ pen, top, height, left }, labels) {
  const lane = height / labels.length;
  labels.forEach((label, row) => write(pen, label, left - 8, top + (row + 0.5) * lane, "right"));
}

const noteLane = ({ notes }) => (notes.length ? 20 : 0);

function hypnogram(area, report) {
  const { night, epochs, page } = report;
  const stages = { ...area, height: area.height - noteLane(report) };
  labelLanes(stages, lanes(night.classes).map(stageLabel));
  drawHypnogram(stages, epochs.map((epoch) => epoch.stage), night.classes);
  for (const note of page.notes) markNote(area, note);
}

function corrections(area, report) {
  const { classes } = report.night;
  const stages = { ...area, height: area.height - 14 };
  labelLanes(area, [...lanes(classes).map(stageLabel), "Seen"]);
  drawHypnogram(stages, corrected(report), classes);
  const foot = { ...area, top: area.top + stages.height };
  for (const epoch of Object.keys(report.page.corrections).map(Number)) {
    bar(foot, "good", 0, epoch, epoch + 1);
  }
}

function markNote({ pen, top, height, right, x }, note) {
  const place = Math.min(x(note.onset / EPOCH_SECONDS), right);
  const y = top + height - 10;
  for (let dot = top; dot < y; dot += 5) box(pen, themed("soft"), place - 0.5, dot, 1, 2);
  pen.beginPath();
  pen.arc(place, y, 8, 0, 2 * Math.PI);
  pen.fillStyle = themed("rule");
  pen.fill();
  write(pen, `${note.id}`, place, y + 0.5, "center", themed("text"));
}

function probabilities(area, { night, epochs }) {
  const { pen, top, height, left, right, x } = area;
  const order = lanes(night.classes);
  const lane = height / order.length;
  labelLanes(area, order.map(stageLabel));
  order.forEach((name, row) => {
    const floor = top + (row + 1) * lane;
    box(pen, themed("rule"), left, floor - 0.5, right - left, 0.5);
    pen.beginPath();
    pen.moveTo(left, floor);
    epochs.forEach((epoch, index) => {
      const y = floor - (epoch.probabilities?.[name] ?? 0) * (lane - 2);
      pen.lineTo(x(index), y);
      pen.lineTo(x(index + 1), y);
    });
    pen.lineTo(x(epochs.length), floor);
    pen.fillStyle = `${stageColour(name)}b0`;
    pen.fill();
  });
}

function spectrogram({ pen, top, height, left, right, x }, { night, epochs, frequencies }) {
  const [lowest, highest] = [frequencies[0], frequencies.at(-1)];
  for (let hertz = 5; hertz < highest; hertz += 10) {
    const y = top + height * (1 - (hertz - lowest) / (highest - lowest));
    write(pen, `${hertz} Hz`, left - 8, y, "right");
  }
  const width = x(epochs.length) - left;
  box(pen, hatching(pen), left, top, width, height);
  const drawn = spectrogramImage(epochs, frequencies.length);
  if (!drawn) return;
  pen.imageSmoothingEnabled = width * devicePixelRatio < 2 * epochs.length;
  pen.imageSmoothingQuality = "high";
  pen.drawImage(drawn.image, left, top, width, height);

  const upper = `${Math.round(drawn.high)} dB${night.unit ? "" : ", no unit"}`;
  const end = right - pen.measureText(upper).width - 6;
  write(pen, upper, right, top - 9, "right");
  box(pen, powerScale(pen, end - 48, end), end - 48, top - 13, 48, 7);
  write(pen, `${Math.round(drawn.low)}`, end - 54, top - 9, "right");
}

function bar({ pen, top, x }, colour, row, start, end) {
  box(pen, themed(colour), x(start), top + row * 12 + 3, Math.max(x(end) - x(start), 1), 6);
}

function quality(area, { epochs }) {
  labelLanes(area, ["Good", "Noisy", "Bad"]);
  const rows = epochs.map((epoch) => ({ good: 0, noisy: 1 })[epoch.quality] ?? 2);
  for (const { value, start, end } of runs(rows)) {
    bar(area, ["faint", "warn", "alarm"][value], value, start, end);
  }
}

function gate(area, openings, epochs) {
  labelLanes(area, ["Open", "Sham"].slice(0, area.height / 12));
  for (const { start, end, sham } of openings) {
    const [from, to] = [start, end ?? Infinity].map((at) => Math.min(at / EPOCH_SECONDS, epochs));
    bar(area, sham ? "soft" : "good", Number(sham), from, to);
  }
}

function cueMarks(area, { onsets, shams }) {
  const { pen, top, right, x } = area;
  if (shams.length) labelLanes(area, ["Real", "Sham"]);
  [onsets, shams].forEach((times, row) => {
    for (const onset of times) {
      const place = Math.min(x(onset / EPOCH_SECONDS), right - 1);
      box(pen, themed(row ? "soft" : "warn"), place, top + row * 12 + 2, 1, 8);
    }
  });
}
