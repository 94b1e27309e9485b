// A night's chart, statistics, cues and notes, from its report. Running and stored nights share it.

import { exportUrl, reportUrl, tellNight, viewUrl } from "./api.js";
import { confirmThen } from "./dialogs.js";
import { element, mount, setList, setText, tint } from "./dom.js";
import { clock, clockSeconds, count, day, duration, percent } from "./format.js";
import { NightChart } from "./night-chart.js";
import { Notes } from "./notes.js";
import { offerDownload } from "./outcome.js";
import { stageColour, stageLabel } from "./stages.js";

const EARLY_END_MINUTES = 5;

const UNBLIND = {
  question: "Unblind this night?",
  text:
    "The page, the report and the export will then show everyone which cues were shams. " +
    "The night records that you asked, and when. This cannot be undone.",
  yes: "Unblind the night",
  no: "Stay blind",
};

function figures({ statistics: s, night }) {
  return [
    ["Total sleep", duration(s.efficiency_percent === null ? null : s.total_sleep_minutes)],
    ["Time in bed", duration(s.time_in_bed_minutes)],
    ["Efficiency", percent(s.efficiency_percent)],
    ["Sleep latency", duration(s.sleep_latency_minutes)],
    night.classes.includes("REM") && ["REM latency", duration(s.rem_latency_minutes)],
    ["Wake after onset", duration(s.wake_after_onset_minutes)],
    ["Awakenings", `${s.awakenings}`],
    ["Without a stage", duration(s.unstaged_minutes)],
  ].filter(Boolean);
}

function shares({ statistics: s }) {
  return Object.entries(s.stage_minutes).map(([name, minutes]) => {
    const share = s.stage_percent[name] ?? null;
    const label = stageLabel(name) + (share === null ? "" : ` · ${percent(share)}`);
    return [label, duration(minutes), stageColour(name)];
  });
}

function figure([name, value, colour = ""]) {
  return tint(element("div", {}, element("dt", {}, name), element("dd", {}, value)), colour);
}

function cueRow({ name, onsets, shams, undelivered, last }) {
  const tally = shams.length ? `${onsets.length} real, ${shams.length} sham` : `${onsets.length}`;
  const volume = last.volume !== null && `volume ${Number((100 * last.volume).toPrecision(2))} %`;
  const latest = [`Last at ${clockSeconds(Date.parse(last.time))}`, last.sound, volume];
  if (undelivered) latest.push(`${undelivered} more not delivered`);
  return [name, tally, latest.filter(Boolean).join(" · ")];
}

function cueLine([name, tally, latest]) {
  const parts = [element("span", {}, name), element("b", {}, tally), element("small", {}, latest)];
  return element("li", {}, ...parts);
}

function blindness({ blind, unblindings: [first] }) {
  if (blind) return "This night is blind: shams are shown as if they were real.";
  const time = first && Date.parse(first.time);
  return first ? `Unblinded on ${day(time)} at ${clock(time)} by ${first.by}.` : "";
}

function basis({ page, statistics }) {
  const reviewed = Object.keys(page.corrections).length;
  const outside = statistics.sleep_outside_lights_minutes;
  const unrecorded = statistics.unrecorded_minutes;
  const remarks = [
    unrecorded >= EARLY_END_MINUTES && `The signal ended ${duration(unrecorded)} before Lights on.`,
    reviewed && `These figures include the review of ${count(reviewed, "epoch")}.`,
    outside && `${duration(outside)} of sleep before Lights off or after Lights on are not counted.`,
  ];
  return remarks.filter(Boolean).join(" ");
}

export class NightPanel {
  #chart;
  #notes;
  #report = null;
  #drawn = "";

  /** `onChange` is called when the night may have been changed from here. */
  constructor(parent, onChange) {
    const parts = (this.parts = mount(parent, "night"));
    this.#chart = new NightChart(parts);
    this.#notes = new Notes(parts, onChange);
    [parts.edf, parts.bdf].forEach(offerDownload);
    parts.unblind.addEventListener("click", () => {
      const { id } = this.#report.page;
      const unblind = () => tellNight(id, "unblind").then(() => "The night is unblinded.");
      confirmThen(UNBLIND, unblind).then(onChange);
    });
    this.show(null);
  }

  /** Show a report, or null for no night. */
  show(report) {
    const { parts } = this;
    this.#report = report;
    parts.chart.hidden = parts.below.hidden = parts.links.hidden = !report;
    parts.blinding.hidden = !(report && blindness(report.page));
    this.#notes.show(report);
    if (!report) {
      this.#chart.clear();
      this.#drawn = "";
      return setText(parts.period, "The night will begin when a signal arrives");
    }
    const [start, end] = [report.night.started, report.night.ended].map(Date.parse);
    setText(parts.period, `${day(start)}, ${clock(start)} to ${clock(end)}`);
    setList(parts.figures, figures(report), figure);
    setList(parts.shares, shares(report), figure);
    setText(parts.basis, basis(report));
    const { sleep_outside_lights_minutes: outside, total_sleep_minutes: slept } = report.statistics;
    const endedEarly = report.statistics.unrecorded_minutes >= EARLY_END_MINUTES;
    parts.basis.classList.toggle("caveats", outside > slept || endedEarly);
    this.#showExtras(report.page);
    this.redraw();
  }

  #showExtras(page) {
    const { parts } = this;
    setText(parts.blindness, blindness(page));
    parts.unblind.hidden = !page.blind;
    parts.cuePanel.hidden = page.cues.length === 0;
    setList(parts.cues, page.cues.map(cueRow), cueLine);
    parts.review.href = viewUrl("review", page.id);
    parts.report.href = reportUrl(page.id);
    for (const format of ["edf", "bdf"]) {
      const download = `${page.id}.${format}`;
      Object.assign(parts[format], { href: exportUrl(page.id, format), download });
    }
  }

  /** Draw the chart again if the night or the width has changed. */
  redraw() {
    if (!this.#report) return;
    const { epochs, gates, page } = this.#report;
    const size = [this.parts.chart.clientWidth, devicePixelRatio];
    const key = JSON.stringify([epochs.length, gates, page, size]);
    if (key !== this.#drawn) this.#chart.draw(this.#report);
    this.#drawn = key;
  }
}
