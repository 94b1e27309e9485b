// What every drawing needs.

import { element } from "./dom.js";

const theme = getComputedStyle(document.documentElement);
const colours = new Map();

/** A colour of theme.css. */
export function themed(name) {
  if (!colours.has(name)) colours.set(name, theme.getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

/** Clear a canvas and return a pen that draws sharply in CSS pixels, and the size in them. */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `12px ${theme.fontFamily}`;
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function write(pen, text, x, y, align = "left", colour = themed("soft")) {
  pen.textAlign = align;
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

export function box(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

/** The diagonal lines that stand for "no stage". */
export function hatching(pen) {
  const tile = element("canvas", { width: 6, height: 6 });
  const lines = tile.getContext("2d");
  for (let step = 0; step < 6; step++) box(lines, themed("faint"), step, 5 - step, 1, 1);
  return pen.createPattern(tile, "repeat");
}

/** Each run of equal values as `{value, start, end}`. */
export function runs(values) {
  const found = [];
  values.forEach((value, index) => {
    if (index && found.at(-1).value === value) found.at(-1).end++;
    else found.push({ value, start: index, end: index + 1 });
  });
  return found;
}
