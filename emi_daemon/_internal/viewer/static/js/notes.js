// What is drawn on the paper beside the traces: gaps, events and markers.

import { SECOND } from "./format.js";

/** These two do not belong to the moment at which they are told. */
export const isShown = ({ name }) => name !== "earlier_event" && name !== "ecm_failed";

/** The spans without samples that reach into `start` to `end`. An open one has no known length. */
export function findHoles(tape, track, start, end) {
  const blocks = track.blocks(start, end);
  const holes = [];
  const first = track.samples[0]?.t_us ?? tape.end;
  // Devices lag by up to a second, so their ends differ by that much with nothing lost.
  if (first - tape.start > 1.5 * SECOND)
    holes.push({ start: tape.start, end: first, isOpen: true });
  blocks.forEach((block, place) => {
    if (place && !block.isJoined) holes.push({ start: blocks[place - 1].end, end: block.t_us });
  });
  const last = track.samples.at(-1)?.end;
  if (tape.end - last > 1.5 * SECOND) holes.push({ start: last, end: tape.end, isOpen: true });
  return holes.filter((hole) => hole.start < end && hole.end >= start);
}

export function drawHoles(pen, theme, holes, { toX, left, right, height }) {
  const step = Math.round(theme.rem);
  for (const hole of holes) {
    const from = Math.max(left, toX(hole.start));
    const to = Math.min(right, Math.max(toX(hole.end), toX(hole.start) + 3));
    if (to <= from) continue;
    pen.save();
    pen.beginPath();
    pen.rect(from, 0, to - from, height);
    pen.clip();
    Object.assign(pen, {
      fillStyle: toX(hole.end) - toX(hole.start) < step / 2 ? theme.warn : theme.hole,
      strokeStyle: theme.warn,
      lineWidth: 1,
      globalAlpha: 0.55,
    });
    pen.fill();
    pen.beginPath();
    for (let x = Math.floor((from - height) / step) * step; x < to; x += step) {
      pen.moveTo(x, height);
      pen.lineTo(x + height, 0);
    }
    pen.globalAlpha = 0.4;
    pen.stroke();
    pen.restore();
  }
}

export function drawEvents(pen, theme, events, { toX, height }) {
  const { rem } = theme;
  for (const { t_us, name } of events.filter(isShown)) {
    const x = toX(t_us);
    pen.fillStyle = name === "pacer" ? theme.signal : theme.warn;
    pen.beginPath();
    pen.moveTo(x, height - 1.7 * rem);
    pen.lineTo(x - 0.35 * rem, height - 1.05 * rem);
    pen.lineTo(x + 0.35 * rem, height - 1.05 * rem);
    pen.fill();
  }
}

export function drawMarkers(pen, theme, markers, { toX, height }) {
  pen.fillStyle = theme.marker;
  for (const { t_us } of markers)
    pen.fillRect(Math.round(toX(t_us)), 0, Math.round(theme.rem / 12), height);
}
