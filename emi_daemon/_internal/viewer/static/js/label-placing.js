// @ts-check
// Finds each label a place beside its time, where it covers no lane's name and no other label.

/**
 * @import { Box } from "./types.js"
 * @typedef {object} Wanted Lengths are the screen's pixels.
 * @property {number} x Where its time is.
 * @property {number} width Of its whole text.
 * @property {number} least The narrowest that it may be cut to.
 * @property {number} height
 * @property {number[]} tops The rows that it may take, the best first.
 * @property {boolean} mayFlip Whether it may end at `x`, instead of beginning there.
 */

/**
 * Returns the first place that holds the whole label, or else the widest. Null if none will do.
 * @param {Wanted} label
 * @param {Box} bounds
 * @param {Box[]} taken
 * @returns {Box | null}
 */
export function placeLabel({ x, width, least, height, tops, mayFlip }, bounds, taken) {
  const places = tops.flatMap((top) => {
    const bottom = top + height;
    if (top < bounds.top || bottom > bounds.bottom) return [];
    const inRow = taken.filter((box) => box.top < bottom && box.bottom > top);
    const ends = inRow.filter(({ right }) => right > x).map(({ left }) => left);
    const starts = inRow.filter(({ left }) => left < x).map(({ right }) => right);
    const after = { top, bottom, left: x, right: Math.min(x + width, bounds.right, ...ends) };
    const before = { top, bottom, left: Math.max(x - width, bounds.left, ...starts), right: x };
    return mayFlip ? [after, before] : [after];
  });
  /** @type {(box: Box) => number} */
  const room = ({ left, right }) => right - left;
  const [widest] = places.sort((a, b) => room(b) - room(a));
  return widest && room(widest) >= Math.min(least, width) ? widest : null;
}
