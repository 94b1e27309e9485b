// A night's chart, statistics and notes, drawn from its report. Running and stored nights share it.

import { reportUrl } from "./api.js";
import { element, mount, setList, setText, tint } from "./dom.js";
import { clock, day, duration, percent } from "./format.js";
import { NightChart } from "./night-chart.js";
import { stageColour, stageLabel } from "./stages.js";

function figures({ statistics: s, night }) {
  return [
    ["Total sleep", duration(s.total_sleep_minutes)],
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

function noteLine({ number, time, text }) {
  const when = element("time", { dateTime: time }, clock(Date.parse(time)));
  return element("li", {}, element("b", {}, `${number}`), when, element("bdi", {}, text));
}

export class NightPanel {
  #chart;
  #report = null;
  #drawn = "";

  constructor(parent) {
    this.parts = mount(parent, "night");
    this.#chart = new NightChart(this.parts);
    this.show(null);
  }

  /** Show a report, or null for no night. */
  show(report) {
    const { parts } = this;
    this.#report = report;
    parts.chart.hidden = parts.below.hidden = !report;
    setList(parts.figures, report ? figures(report) : [], figure);
    setList(parts.shares, report ? shares(report) : [], figure);
    const notes = (report?.notes ?? []).map((note, index) => ({ ...note, number: index + 1 }));
    setList(parts.notes, notes.reverse(), noteLine);
    if (!report) return setText(parts.period, "The night begins with the first signal");
    const [start, end] = [report.night.started, report.night.ended].map(Date.parse);
    setText(parts.period, `${day(start)}, ${clock(start)} to ${clock(end)}`);
    parts.report.href = reportUrl(report.night.name);
    this.redraw();
  }

  /** Draw the chart again if the night or the width has changed. */
  redraw() {
    if (!this.#report) return;
    const { night, epochs, notes, gates } = this.#report;
    const size = [this.parts.chart.clientWidth, devicePixelRatio];
    const key = JSON.stringify([night.name, epochs.length, notes.length, gates, size]);
    if (key !== this.#drawn) this.#chart.draw(this.#report);
    this.#drawn = key;
  }
}
