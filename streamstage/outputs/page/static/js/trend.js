// Sleep over weeks: a small chart for each measure, with a dot for each night.

import { box, prepare, themed, write } from "./canvas.js";
import { mount, setText } from "./dom.js";
import { count, day, dayOfMonth, duration, month, percent } from "./format.js";
import { stageColour, stageLabel } from "./stages.js";

const DAY_MS = 86_400_000;
const DAY_MINUTES = 1440;
const LEFT = 50;
const AXIS = 18;
const EDGE = 7;
const TWO_DATES = 110; // pixels, so that they stay apart on a phone
const MINUTE_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720];
const PERCENT_STEPS = [1, 2, 5, 10, 20, 25, 50];

function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const wrapped = (minutes) => ((minutes % DAY_MINUTES) + DAY_MINUTES) % DAY_MINUTES;

function timeOfDay(minutes) {
  const whole = wrapped(Math.round(minutes));
  return [Math.floor(whole / 60), whole % 60].map((part) => `${part}`.padStart(2, "0")).join(":");
}

/** Counted from twelve hours before the usual one, so that midnight tears nobody's bedtimes. */
function bedtime(nights) {
  const wall = (night) => (night.bedtime + night.utc_offset) / 60;
  const angles = nights.map((night) => (2 * Math.PI * wall(night)) / DAY_MINUTES);
  const sum = (part) => angles.reduce((total, angle) => total + part(angle), 0);
  const first = (Math.atan2(sum(Math.sin), sum(Math.cos)) / (2 * Math.PI) - 0.5) * DAY_MINUTES;
  return (night) => first + wrapped(wall(night) - first);
}

const brief = (minutes) => (minutes && minutes % 60 === 0 ? `${minutes / 60} h` : `${minutes} min`);

function measures(nights) {
  const lasting = (name, of, colour = themed("trace")) => {
    return { name, of, colour, text: duration, tick: brief, fromZero: true };
  };
  const plain = (name, of, text) => ({ name, of, colour: themed("trace"), text, tick: text });
  const stages = new Set(nights.flatMap((night) => Object.keys(night.stage_minutes)));
  const ofStage = (stage) => (night) => night.stage_minutes[stage];
  return [
    plain("Bedtime", bedtime(nights), timeOfDay),
    lasting("Total sleep", (night) => night.total_sleep_minutes),
    { ...plain("Efficiency", (night) => night.efficiency_percent, percent), steps: PERCENT_STEPS },
    lasting("Sleep latency", (night) => night.sleep_latency_minutes),
    ...[...stages].map((stage) => lasting(stageLabel(stage), ofStage(stage), stageColour(stage))),
  ];
}

function levels(values, { fromZero, steps = MINUTE_STEPS }) {
  const [least, most] = [fromZero ? 0 : Math.min(...values), Math.max(...values)];
  const step = steps.find((step) => 3 * step >= most - least) ?? DAY_MINUTES;
  const top = fromZero ? Math.max(Math.ceil(most / step), 1) : Math.ceil(most / step);
  const lowest = Math.min(Math.floor(least / step), top - 1);
  return Array.from({ length: top - lowest + 1 }, (_, index) => (lowest + index) * step);
}

/** The median of the week around each day, broken where a week has no night. */
function weekly(pen, points, x, y) {
  let [from, to, drawn] = [0, 0, -Infinity];
  pen.beginPath();
  for (const { time } of points) {
    if (time - drawn < DAY_MS / 2) continue;
    while (points[from].time < time - 3.5 * DAY_MS) from++;
    while (points[to]?.time <= time + 3.5 * DAY_MS) to++;
    const level = y(median(points.slice(from, to).map(({ value }) => value)));
    pen[time - drawn <= 7 * DAY_MS ? "lineTo" : "moveTo"](x(time), level);
    drawn = time;
  }
  pen.stroke();
}

class Plot {
  #parts;
  #measure;
  #points;
  #x = () => 0;
  #y = () => 0;
  #picture = null;

  constructor(parent, measure, nights, onPoint) {
    this.#parts = mount(parent, "measure");
    this.#measure = measure;
    const point = (night) => ({ night, time: 1000 * night.started, value: measure.of(night) });
    this.#points = nights.map(point).filter(({ value }) => Number.isFinite(value));
    const { name, plot } = this.#parts;
    setText(name, measure.name);
    plot.ariaLabel = `${measure.name} over ${count(this.#points.length, "night")}`;
    const follow = ({ offsetX }) => {
      const away = (night) => Math.abs(this.#x(1000 * night.started) - offsetX);
      onPoint(nights.reduce((best, night) => (away(night) < away(best) ? night : best)));
    };
    plot.addEventListener("pointermove", follow);
    plot.addEventListener("pointerdown", follow);
    plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && onPoint(null));
  }

  draw([first, last]) {
    const { pen, width, height } = prepare(this.#parts.plot);
    const { colour, tick } = this.#measure;
    const x = (time) => LEFT + EDGE + ((time - first) / (last - first)) * (width - LEFT - 2 * EDGE);
    this.#x = x;
    if (!this.#points.length || !width) return;
    const lines = levels(this.#points.map(({ value }) => value), this.#measure);
    const share = (value) => (value - lines[0]) / (lines.at(-1) - lines[0]);
    const y = (this.#y = (value) => EDGE + (1 - share(value)) * (height - AXIS - 2 * EDGE));
    for (const level of lines) {
      box(pen, themed("rule"), LEFT, Math.round(y(level)), width, 1);
      write(pen, tick(level), LEFT - 6, y(level), "right");
    }
    const date = last - first > 300 * DAY_MS ? month : dayOfMonth;
    write(pen, date(first), Math.min(LEFT, width - TWO_DATES), height - 8);
    write(pen, date(last), width, height - 8, "right");
    const size = this.#points.length > 120 ? 1 : 2.2;
    for (const { time, value } of this.#points) dot(pen, `${colour}90`, x(time), y(value), size);
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5, lineJoin: "round" });
    weekly(pen, this.#points, x, y);
    this.#picture = pen.getImageData(0, 0, pen.canvas.width, pen.canvas.height);
  }

  /** Single out a night, or with null tell the median. */
  point(night) {
    const points = this.#points.filter((point) => !night || point.night === night);
    const value = median(points.map((point) => point.value));
    setText(this.#parts.value, points.length ? this.#measure.text(value) : "–");
    if (!this.#picture) return;
    const pen = this.#parts.plot.getContext("2d");
    pen.putImageData(this.#picture, 0, 0);
    if (night && points.length) dot(pen, themed("text"), this.#x(points[0].time), this.#y(value), 4);
  }
}

function dot(pen, colour, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

export class Trend {
  #parts;
  #nights = [];
  #leftOut = 0;
  #plots = [];
  #width = 0;

  /** `parts` holds the `trend` panel, its `measures`, its `readout` and the button `eachStage`. */
  constructor(parts) {
    this.#parts = parts;
    parts.eachStage.addEventListener("click", () => {
      parts.trend.classList.add("whole-trend");
      this.#width = 0;
      this.redraw();
    });
  }

  /** Show the nights that count among these, which the daemon has joined and marked. */
  show(all) {
    this.#nights = all.filter((night) => !night.left_out).sort((a, b) => a.started - b.started);
    this.#leftOut = all.filter((night) => night.left_out && !night.error).length;
    this.#parts.trend.hidden = all.length === 0;
    this.#parts.eachStage.hidden = this.#nights.length === 0;
    setText(this.#parts.readout, `No night counts towards the trend yet; ${this.#leftOut} left out`);
    this.#parts.measures.replaceChildren();
    const plot = (measure) =>
      new Plot(this.#parts.measures, measure, this.#nights, (night) => this.#point(night));
    this.#plots = this.#nights.length ? measures(this.#nights).map(plot) : [];
    this.#width = 0;
    this.redraw();
  }

  /** Draw again if the width has changed. */
  redraw() {
    const { clientWidth } = this.#parts.measures;
    if (!this.#nights.length || clientWidth === this.#width) return;
    this.#width = clientWidth;
    const [first, last] = [0, -1].map((index) => 1000 * this.#nights.at(index).started);
    for (const plot of this.#plots) plot.draw([Math.min(first, last - 6 * DAY_MS), last]);
    this.#point(null);
  }

  #point(night) {
    const kind = this.#nights[0].simulated ? "simulated night" : "night";
    const rest = this.#leftOut ? `; ${this.#leftOut} left out` : "";
    const overall = `Medians of ${count(this.#nights.length, kind)}${rest}`;
    const one = night && [day(1000 * night.started), night.sleeper, night.bed].filter(Boolean);
    setText(this.#parts.readout, night ? one.join(" · ") : overall);
    for (const plot of this.#plots) plot.point(night);
  }
}
