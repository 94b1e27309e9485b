// A hypnogram, large or small. The row tells the stage; the colour only repeats it.

import { box, hatching, runs, themed } from "./canvas.js";
import { lanes, stageColour } from "./stages.js";

/** Draw into an area `{pen, top, height, x}`, where `x(epoch)` is the place of an epoch's start. */
export function drawHypnogram({ pen, top, height, x }, stages, classes) {
  const order = lanes(classes);
  const lane = height / order.length;
  const thick = Math.min(12, Math.max(3, lane * 0.55));
  const middle = (stage) => top + (order.indexOf(stage) + 0.5) * lane;
  const spells = runs(stages);
  spells.forEach(({ value, start }, index) => {
    const before = spells[index - 1]?.value;
    if (!value || !before) return;
    const rise = middle(value) - middle(before);
    box(pen, themed("faint"), x(start) - 0.25, middle(before), 0.5, rise);
  });
  let hatch;
  for (const { value, start, end } of spells) {
    const width = Math.max(x(end) - x(start), 0.8);
    if (value) box(pen, stageColour(value), x(start), middle(value) - thick / 2, width, thick);
    else box(pen, (hatch ??= hatching(pen)), x(start), top, width, height);
  }
}
