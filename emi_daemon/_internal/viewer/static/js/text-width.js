// @ts-check
// Measures text without putting it on the page.

const pen = /** @type {CanvasRenderingContext2D} */ (
  document.createElement("canvas").getContext("2d")
);
const MOST_KEPT = 2000;
/** @type {Map<string, number>} */
const widths = new Map();

/**
 * Returns the width of a text in whole pixels.
 * @param {string} text
 * @param {string} font
 */
export function textWidth(text, font) {
  const key = `${font}\n${text}`;
  let width = widths.get(key);
  if (width === undefined) {
    if (widths.size >= MOST_KEPT) widths.clear();
    pen.font = font;
    widths.set(key, (width = Math.ceil(pen.measureText(text).width)));
  }
  return width;
}
