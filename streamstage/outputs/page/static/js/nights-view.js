// The stored nights of a sleeper, a bed or everyone: their trend, and a list with the latest first.

import { getNights, getTrend, keepAddress, reportUrl, trendUrl, viewUrl } from "./api.js";
import { element, mount, setText, tint } from "./dom.js";
import { clock, count, day, duration, epochsLong, percent } from "./format.js";
import { offerDownload } from "./outcome.js";
import { stageColour, stageLabel } from "./stages.js";
import { askToDelete, showProblem } from "./stored-night-view.js";
import { Trend } from "./trend.js";

const AT_ONCE = 50;
const FULL_BAR_MINUTES = 600;

const CAVEATS = {
  outside_lights: (time) => `${time} of sleep lie before Lights off or after Lights on.`,
  unstaged: (time) => `${time} without a stage.`,
};

const LEFT_OUT = {
  trial: "Left out of the trend: this looks like a short trial.",
  nap: "Left out of the trend: this is a nap, or too short for a night.",
  no_sleep: "Left out of the trend: no sleep was found.",
  unstaged: "Left out of the trend: too much of the night has no stage.",
  outside_lights: "Left out of the trend until you correct the time of that note.",
};

function standing({ id, parts, left_out: why, running }) {
  const part = `Part ${parts.indexOf(id) + 1} of ${parts.length} of one night.`;
  return [parts.length && part, !running && LEFT_OUT[why]].filter(Boolean).join(" ");
}

const span = (className, ...children) => element("span", { className }, ...children);

function stageBar({ stage_minutes: minutes }) {
  const parts = Object.entries(minutes).map(([stage, length]) => {
    const part = element("i", { title: `${stageLabel(stage)} ${duration(length)}` });
    part.style.width = `${(100 * length) / FULL_BAR_MINUTES}%`;
    return tint(part, stageColour(stage));
  });
  return span("stage-bar", ...parts);
}

function nightLink(night) {
  const { id, bed, sleeper, started, epochs, simulated, running } = night;
  const { total_sleep_minutes: slept, efficiency_percent: efficiency } = night;
  const who = [sleeper, bed, simulated && "simulated", running && "running"];
  const length = `${epochsLong(epochs)} recorded`;
  const caveats = Object.entries(night.caveats).map(([why, time]) => CAVEATS[why](duration(time)));
  return element(
    "a",
    { href: viewUrl("night", id) },
    element("b", {}, `${day(started * 1000)}, ${clock(started * 1000)}`),
    span("who", who.filter(Boolean).join(" · ")),
    span("slept", slept === null ? "Sleep unknown" : `${duration(slept)} asleep`),
    span("length", efficiency === null ? length : `Efficiency ${percent(efficiency)} · ${length}`),
    stageBar(night),
    span("caveats", caveats.join(" ")),
    span("standing", standing(night)),
  );
}

function nightLine(night, onDeleted) {
  const { id, error, running } = night;
  const onclick = async () => (await askToDelete(id)) && onDeleted();
  const looks = { className: "quiet grave", ariaLabel: `Delete ${id}`, disabled: running };
  const remove = element("button", { ...looks, onclick }, "Delete…");
  if (error) {
    return element("li", {}, element("div", {}, element("b", {}, id), span("problem", error)), remove);
  }
  const report = element("a", { href: reportUrl(id), target: "_blank" }, "Report");
  return element("li", {}, nightLink(night), span("more-of", report, remove));
}

function offer(select, everything, values, chosen) {
  const names = [...new Set([...values, chosen].filter(Boolean))];
  names.sort(new Intl.Collator("en", { numeric: true }).compare);
  const options = names.map((value) => element("option", { value }, value));
  select.replaceChildren(element("option", { value: "" }, everything), ...options);
  select.value = chosen;
}

export class NightsView {
  #parts;
  #trend;
  #nights = [];
  #filters;
  #listed = AT_ONCE;
  #asked = null;

  constructor(parent, sleeper = "", bed = "") {
    const parts = (this.#parts = mount(parent, "nights"));
    this.#trend = new Trend(parts);
    this.#filters = { sleeper, bed };
    offerDownload(parts.csv);
    parts.filters.addEventListener("change", () => {
      this.#filters = { sleeper: parts.sleeper.value, bed: parts.bed.value };
      this.#listed = AT_ONCE;
      keepAddress(viewUrl("nights", parts.sleeper.value, parts.bed.value));
      this.#show();
      this.#showTrend();
    });
    parts.weeks.addEventListener("change", () => this.#showTrend());
    parts.more.addEventListener("click", () => {
      this.#listed *= 3;
      this.#show();
    });
    this.#load();
  }

  update() {
    this.#trend.redraw();
  }

  async #load() {
    const parts = this.#parts;
    try {
      this.#nights = (await getNights()).reverse();
    } catch (error) {
      return showProblem(parts.summary, error);
    }
    for (const [key, chosen] of Object.entries(this.#filters)) {
      offer(parts[key], `All ${key}s`, this.#nights.map((night) => night[key]), chosen);
    }
    parts.filters.hidden = this.#nights.length === 0;
    this.#show();
    this.#showTrend();
  }

  #show() {
    const parts = this.#parts;
    const filters = Object.entries(this.#filters).filter(([, chosen]) => chosen);
    const nights = this.#nights.filter((night) => filters.every(([key, is]) => night[key] === is));
    const lines = nights.slice(0, this.#listed).map((one) => nightLine(one, () => this.#load()));
    parts.list.replaceChildren(...lines);
    parts.list.hidden = nights.length === 0;
    parts.more.hidden = nights.length <= this.#listed;
    const all = count(this.#nights.length, "stored night");
    const some = filters.length ? `${nights.length} of ${all}` : all;
    setText(parts.summary, this.#nights.length ? some : "None yet");
  }

  async #showTrend() {
    const parts = this.#parts;
    const wishes = Object.entries({ ...this.#filters, weeks: parts.weeks.value });
    const asked = (this.#asked = wishes.filter(([, chosen]) => chosen));
    parts.csv.href = trendUrl(asked);
    try {
      const nights = await getTrend(asked);
      if (asked === this.#asked) this.#trend.show(nights);
    } catch (error) {
      parts.trend.hidden = true;
      showProblem(parts.summary, error);
    }
  }
}
