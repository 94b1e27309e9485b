// The live EEG, positive upwards, with a scale that follows the signal in round steps.

import { age, getTrace, paced } from "./api.js";
import { box, prepare, themed, write } from "./canvas.js";

const REFRESH_MS = 200;
const STALE_MS = 3500;
const LEFT = 54;
const AXIS = 18;
const SMALLEST_MICROVOLTS = 50;

function roundAbove(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number((decade * [1, 2, 5, 10].find((step) => step * decade >= value)).toPrecision(1));
}

const short = (value) => (value >= 1e5 || value < 1e-2 ? value.toExponential(0) : `${value}`);

export class Trace {
  #canvas;
  #bed;
  #trace = null;
  #fetched = 0;
  #scale = 0;
  #status = null;
  #refresh = paced((sent) => this.#fetch(sent));

  constructor(canvas, bed) {
    this.#canvas = canvas;
    this.#bed = bed;
  }

  /** Follow the signal, or with a null `status` show none: an old trace would look live. */
  update(status) {
    this.#status = status;
    if (status) this.#refresh(REFRESH_MS);
    if (!status || age(this.#fetched) > STALE_MS) this.#blank();
  }

  async #fetch(sent) {
    const trace = await getTrace(this.#bed).catch(() => null);
    if (!trace?.values.length || !this.#status) return;
    [this.#trace, this.#fetched] = [trace, sent];
    this.#draw(this.#status.unit);
  }

  #blank() {
    const { pen, width, height } = prepare(this.#canvas);
    write(pen, "No live signal", width / 2, height / 2, "center");
    this.#canvas.setAttribute("aria-label", "No live signal");
  }

  /** Grow at once, and shrink only for a much smaller signal, so that the scale holds still. */
  #rescale(unit) {
    const sizes = Float64Array.from(this.#trace.values, (value) => Math.abs(value ?? 0)).sort();
    const needed = sizes[Math.floor(0.99 * sizes.length)] || 0;
    if (!this.#scale || needed > this.#scale || needed < this.#scale / 4) {
      this.#scale = roundAbove(Math.max(needed, unit ? SMALLEST_MICROVOLTS : 0) || 1);
    }
  }

  #draw(unit) {
    this.#rescale(unit);
    const { pen, width, height } = prepare(this.#canvas);
    const { window: shown, seconds, values } = this.#trace;
    const middle = (height - AXIS) / 2;
    const reach = middle - 8;
    const x = (ago) => width - 1 - (ago / shown) * (width - 1 - LEFT);
    for (let ago = 0; ago <= shown; ago++) {
      box(pen, themed("raised"), Math.round(x(ago)), middle - reach, 1, 2 * reach);
    }
    for (const side of [-1, 1]) box(pen, themed("rule"), LEFT, middle + side * reach, width, 1);
    write(pen, `+${short(this.#scale)}`, LEFT - 8, middle - reach, "right");
    write(pen, unit ? "µV" : "no unit", LEFT - 8, middle, "right");
    write(pen, `−${short(this.#scale)}`, LEFT - 8, middle + reach, "right");
    write(pen, `−${shown} s`, LEFT, height - 8);
    write(pen, `−${shown / 2} s`, x(shown / 2), height - 8, "center");
    write(pen, "now", width, height - 8, "right");
    const scale = `±${short(this.#scale)} ${unit ? "µV" : "in an unknown unit"}`;
    this.#canvas.setAttribute("aria-label", `Live EEG, ${shown} s, ${scale}`);

    pen.beginPath();
    values.forEach((value, index) => {
      if (value === null) return;
      const y = Math.max(0, Math.min(2 * middle, middle - (value / this.#scale) * reach));
      const joined = index > 0 && values[index - 1] !== null;
      pen[joined ? "lineTo" : "moveTo"](x(seconds * (1 - index / values.length)), y);
    });
    Object.assign(pen, { strokeStyle: themed("trace"), lineWidth: 1, lineJoin: "round" });
    pen.stroke();
  }
}
