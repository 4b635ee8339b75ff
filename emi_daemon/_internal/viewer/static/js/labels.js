// The words for what `notes.js` draws, and the time. They lie over the paper, so the pen never
// cuts one in two.

import { fill, make } from "./dom.js";
import { SECOND, clock, duration, words } from "./format.js";
import { placeLabel } from "./label-placing.js";
import { findHoles, isShown } from "./notes.js";
import { textWidth } from "./text-width.js";
import { between } from "./time-order.js";

/** In rem: each kind's type and height, and the width below which a cut label is left out. */
const STYLES = {
  time: { size: 0.8, weight: 400, height: 1, least: Infinity },
  gap: { size: 0.95, weight: 700, height: 1.2, least: 7 },
  marker: { size: 0.95, weight: 700, height: 1.3, least: 3 },
  event: { size: 0.85, weight: 700, height: 1.1, least: 6 },
};
/** In rem. The padding is that of panel.css on both sides, and a little to spare. */
const [PADDING, WIDEST, TRIANGLE] = [0.9, 16, 0.4];
const SHORTEST_GAP = 0.002 * SECOND;

function gapLabels(tape, track, start, end) {
  return findHoles(tape, track, start, end).map((hole) => {
    const distance = ({ t_us }) => Math.abs(t_us - hole.start);
    const near = between(track.gap, hole.start - SECOND / 2, hole.start + SECOND / 2);
    const [gap] = [...near].sort((a, b) => distance(a) - distance(b));
    const length = hole.end - hole.start;
    // A count that begins anew may have hidden any time, although the clock shows none.
    const closed = length < SHORTEST_GAP ? "Gap" : `Gap ${duration(length)}`;
    const reason = gap && gap.reason !== "lost" ? `: ${gap.reason}` : "";
    return { t_us: Math.max(hole.start, start), text: (hole.isOpen ? "No data" : closed) + reason };
  });
}

function eventText({ name, details }) {
  return name.startsWith("alarm") && details.text ? `${words(name)}: ${details.text}` : words(name);
}

function timeLabels(start, end, remsPerSecond) {
  const step = ([1, 2, 5, 10, 30].find((seconds) => seconds * remsPerSecond > 6) ?? 60) * SECOND;
  const last = end - (4.5 / remsPerSecond) * SECOND;
  const labels = [];
  for (let t_us = Math.ceil(start / step) * step; t_us <= last; t_us += step) {
    labels.push({ t_us, text: clock(t_us) });
  }
  return labels;
}

/** The tops of the rows that each kind may take, the best first, on a paper of this many rem. */
function rowTops(height, isStacked) {
  return {
    time: [height - 1.01],
    gap: isStacked ? [height / 2 - 0.6, 0, height - 1.25] : [height - 3.3, height - 4.6],
    // The third is just below a lane's name. The middle, where the trace rests, stays free.
    marker: [0, 1.4, 1.75, height - 3.05, height - 1.35],
    event: [height - 2.15, height - 3.3],
  };
}

/** The labels of one column that find room. `taken` gains their boxes. */
function placeInColumn(labels, left, { layout, theme, position }, taken) {
  const { rem } = theme;
  const bounds = { left, right: left + layout.width, top: 0, bottom: layout.height };
  const tops = rowTops(layout.height / rem, position.isStacked);
  return labels.flatMap(({ kind, text, x }) => {
    const { size, weight, height, least } = STYLES[kind];
    const font = theme.font(size, weight);
    // An event's label begins with room for its triangle, which it must not cover.
    const padding = PADDING + (kind === "event" ? TRIANGLE : 0);
    const wanted = {
      x: left + x,
      width: Math.ceil(Math.min(WIDEST * rem, textWidth(text, font) + padding * rem)),
      least: least * rem,
      height: height * rem,
      tops: tops[kind].map((top) => top * rem),
      mayFlip: kind !== "time",
    };
    const box = placeLabel(wanted, bounds, taken);
    if (!box) return [];
    taken.push(box);
    const label = make(`bdi.${kind}`, {}, text);
    label.classList.toggle("flipped", box.left < wanted.x);
    const pixels = (length) => `${length / devicePixelRatio}px`;
    Object.assign(label.style, {
      left: pixels(box.left),
      top: pixels(box.top),
      width: pixels(box.right - box.left),
      font: theme.font(size / devicePixelRatio, weight),
      lineHeight: pixels(wanted.height),
    });
    return label;
  });
}

/** `toX` gives a time's place in a column. `paper.names` are the boxes of the lanes' names. */
export function showLabels(element, { tape, isLive }, device, span, toX, paper) {
  const [{ track }, [start, end]] = [device, span];
  const { layout, theme, position, names } = paper;
  const hasTimes = !isLive && position.isLast;
  const events = between(device.events, start, end).filter(
    (each) => isShown(each) && each.name !== "pacer",
  );
  // The earlier kinds choose their places first.
  const kinds = {
    time: hasTimes ? timeLabels(start, end, (layout.perMicrosecond * SECOND) / theme.rem) : [],
    gap: gapLabels(tape, track, start, end),
    marker: position.isFirst ? between(tape.markers, start, end) : [],
    event: events.map((event) => ({ t_us: event.t_us, text: eventText(event) })),
  };
  // The sweep goes round, so what is rounded up to its right edge is drawn at its left.
  const toColumn = (time) => Math.round(toX(time)) % (isLive ? layout.width : Infinity);
  const labels = Object.entries(kinds).flatMap(([kind, all]) =>
    all.map(({ t_us, text }) => ({ kind, text, x: toColumn(t_us) })),
  );
  fill(element, [labels, names, layout.lefts, layout.width, layout.height], () => {
    const taken = [...names];
    return layout.lefts.flatMap((left) => placeInColumn(labels, left, paper, taken));
  });
}
