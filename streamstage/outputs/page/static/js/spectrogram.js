// The night's spectra as an image, a column per epoch.

import { element } from "./dom.js";

// Lightness rises steadily and stops well short of white.
const RAMP = [[12, 14, 26], [38, 34, 86], [98, 50, 116], [174, 84, 96], [226, 168, 104]];
const PERCENTILES = [0.05, 0.99];

const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(place));
  return [...from.map((part, index) => part + (to[index] - part) * (place % 1)), 255];
});

/** The colour scale follows the night's own power, so it suits any unit. Null without spectra. */
export function spectrogramImage(epochs, rows) {
  const powers = Float32Array.from(epochs.flatMap((epoch) => epoch.spectrum ?? [])).sort();
  if (!powers.length) return null;
  const [low, high] = PERCENTILES.map((share) => powers[Math.floor(share * powers.length)]);
  const pixels = new ImageData(epochs.length, rows);
  epochs.forEach(({ spectrum }, column) => {
    spectrum?.forEach((power, row) => {
      const level = Math.round((255 * (power - low)) / Math.max(high - low, 1));
      const offset = 4 * ((rows - 1 - row) * epochs.length + column);
      pixels.data.set(PALETTE[Math.min(255, Math.max(0, level))], offset);
    });
  });
  const image = element("canvas", { width: epochs.length, height: rows });
  image.getContext("2d").putImageData(pixels, 0, 0);
  return { image, low, high };
}

/** The scale from low to high, as a fill between two places. */
export function powerScale(pen, left, right) {
  const scale = pen.createLinearGradient(left, 0, right, 0);
  RAMP.forEach((colour, index) => scale.addColorStop(index / (RAMP.length - 1), `rgb(${colour})`));
  return scale;
}
