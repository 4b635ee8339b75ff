// What is drawn at a time on the paper beside the traces: gaps, markers, events and the time.

import { SECOND, clock, duration, words } from "./format.js";
import { write } from "./grid.js";
import { after, between } from "./tape.js";

/** How far to the right of its time a label can reach, in rem. */
export const LABEL_REACH = 16;

const UNSHOWN_EVENTS = new Set(["earlier_event", "ecm_failed"]);

/** The spans without samples that reach into `start` to `end`. An open one has no known length. */
export function findHoles(tape, track, start, end) {
  const blocks = track.blocks(start, end);
  const holes = [];
  const first = track.samples[0]?.t_us ?? tape.end;
  // Devices lag by up to a second, so their ends differ by that much with nothing lost.
  if (first - tape.start > 1.5 * SECOND) holes.push({ start: tape.start, end: first, isOpen: true });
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
    Object.assign(pen, { fillStyle: theme.hole, strokeStyle: theme.warn, lineWidth: 1, globalAlpha: 0.55 });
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

export function labelHoles(pen, theme, holes, track, { toX, height }, earliest) {
  pen.font = theme.font(0.95, 700);
  holes.forEach((hole, place) => {
    const gap = between(track.gap, hole.start - SECOND / 2, hole.start + SECOND / 2).at(-1);
    const what = hole.isOpen ? "No data" : `Gap ${duration(Math.max(0, hole.end - hole.start))}`;
    const x = toX(Math.max(hole.start, earliest)) + 0.3 * theme.rem;
    const isCrowded = holes[place + 1] && toX(holes[place + 1].start) - x < 6 * theme.rem;
    const text = gap && gap.reason !== "lost" ? `${what}: ${gap.reason}` : what;
    if (!isCrowded) write(pen, theme, text, x, height - 1.5 * theme.rem, theme.warn);
  });
}

export function drawEvents(pen, theme, events, { toX, height }) {
  const { rem } = theme;
  pen.font = theme.font(0.85);
  for (const { t_us, name } of events.filter((event) => !UNSHOWN_EVENTS.has(event.name))) {
    const x = toX(t_us);
    const colour = name === "pacer" ? theme.signal : theme.warn;
    pen.fillStyle = colour;
    pen.beginPath();
    pen.moveTo(x, height - 0.9 * rem);
    pen.lineTo(x - 0.35 * rem, height - 0.2 * rem);
    pen.lineTo(x + 0.35 * rem, height - 0.2 * rem);
    pen.fill();
    write(pen, theme, name === "pacer" ? "P" : words(name), x + 0.5 * rem, height - 0.25 * rem, colour);
  }
}

function shorten(pen, text, width) {
  const letters = [...text.slice(0, 80)];
  if (pen.measureText(text).width <= width) return text;
  while (pen.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

export function drawMarkers(pen, theme, markers, start, end, { toX, height }) {
  const { rem } = theme;
  pen.font = theme.font(0.95, 700);
  for (let place = after(markers, start); markers[place]?.t_us <= end; place++) {
    const x = Math.round(toX(markers[place].t_us));
    const text = shorten(pen, markers[place].text, (LABEL_REACH - 1) * rem);
    const top = (place % 2) * 1.35 * rem; // neighbours take turns, so that both can be read
    pen.fillStyle = theme.marker;
    pen.fillRect(x, 0, Math.round(rem / 12), height);
    pen.fillRect(x, top, pen.measureText(text).width + 0.8 * rem, 1.3 * rem);
    pen.fillStyle = theme.paper;
    pen.fillText(text, x + 0.4 * rem, top + rem);
  }
}

export function drawTimes(pen, theme, start, end, { toX, height }) {
  const isRoomy = (seconds) => toX(start + seconds * SECOND) - toX(start) > 10 * theme.rem;
  const step = ([1, 2, 5, 10, 30].find(isRoomy) ?? 60) * SECOND;
  pen.font = theme.font(0.8, 400);
  for (let time = Math.ceil(start / step) * step; time <= end; time += step) {
    const x = Math.round(toX(time));
    write(pen, theme, clock(time), x + 0.3 * theme.rem, height - 0.25 * theme.rem, theme.dim);
    pen.fillRect(x, height - theme.rem, 1, theme.rem);
  }
}
