// What stands still on the paper: the grid, calibration pulses and the lanes' names.

import { scaleParts, scaleText } from "./lanes.js";

const PULSE_MM = 5;

export function drawGrid(pen, theme, { mm }, isEcg) {
  const { width, height } = pen.canvas;
  pen.clearRect(0, 0, width, height);
  // Other signals get only the bold lines, and faintly: their height is not in millimetres.
  const rulings = isEcg
    ? [
        [mm, "grid-fine"],
        [5 * mm, "grid-bold"],
      ]
    : [[5 * mm, "grid-fine"]];
  for (const [step, colour] of rulings) {
    pen.fillStyle = theme[colour];
    for (let x = step; x < width; x += step) pen.fillRect(x, 0, 1, height);
    for (let y = step; y < height; y += step) pen.fillRect(0, y, width, 1);
  }
}

export function drawPulses(pen, theme, { mm, gain, gutter, lanes, lefts }) {
  pen.strokeStyle = theme.dim;
  pen.lineWidth = Math.max(1, Math.round(theme.rem / 14));
  pen.beginPath();
  // Pulses that would run into each other give way to one in each column.
  const fits = (lane, place) =>
    (gain + 1) * mm < lane.height || lanes[place + 1]?.column !== lane.column;
  for (const lane of gutter ? lanes.filter(fits) : []) {
    const left = lefts[lane.column] - gutter + 0.5;
    const [low, high] = [lane.baseline + 0.5, lane.baseline + 0.5 - gain * mm];
    const corners = [
      [1, low],
      [2, low],
      [2, high],
      [2 + PULSE_MM, high],
      [2 + PULSE_MM, low],
      [9, low],
    ];
    corners.forEach(([x, y], place) => pen[place ? "lineTo" : "moveTo"](left + x * mm, y));
  }
  pen.stroke();
}

/** Text with a rim in the paper's colour, so that a trace behind it does not spoil it. */
function write(pen, theme, text, x, y, colour) {
  Object.assign(pen, { strokeStyle: theme.paper, lineWidth: theme.rem / 4, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

/** For a stacked paper: each lane's name and scale, left of its trace, where no label goes. */
export function drawMargin(pen, theme, { gutter, indent, lanes }, signal, electrodesOff) {
  const { rem } = theme;
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  for (const lane of lanes) {
    const isOff = electrodesOff.includes(lane.name);
    const below = isOff ? ["off"] : gutter ? [] : scaleParts(lane, signal);
    const oneLine = signal.unit === "count" ? below.slice(-1) : [below.join(" ")];
    const lines = lane.height > 2.65 * rem ? below : oneLine;
    const [top, room] = [lane.top + 0.7 * rem, indent - gutter - (gutter ? 0.3 : 0.6) * rem];
    Object.assign(pen, { font: theme.font(1.05, 700), fillStyle: theme.text });
    pen.fillText(lane.name, 0.4 * rem, top, Math.max(room, 2 * rem));
    Object.assign(pen, { font: theme.font(0.8, 400), fillStyle: isOff ? theme.bad : theme.dim });
    lines.forEach((text, n) => pen.fillText(text, 0.4 * rem, top + (n + 1) * 0.9 * rem, room));
  }
  return [];
}

/** Writes each lane's name and scale over its trace. Returns the boxes that they take. */
export function drawNames(pen, theme, { mm, gutter, lanes, lefts }, signal, electrodesOff) {
  const { rem } = theme;
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  return lanes.map((lane) => {
    const left = lefts[lane.column] + (gutter ? -mm : 0.5 * rem);
    const high = lane.top + 0.8 * rem;
    const y = gutter ? Math.max(high, lane.baseline - 8 * mm) : high;
    pen.font = theme.font(1.15, 700);
    write(pen, theme, lane.name, left, y, theme.text);
    const next = left + pen.measureText(lane.name).width + 0.6 * rem;
    pen.font = theme.font(0.95);
    const [note, colour] = electrodesOff.includes(lane.name)
      ? ["electrode off", "bad"]
      : [scaleText(lane, signal), signal.unit === "count" ? "warn" : "dim"];
    write(pen, theme, note, next, y, theme[colour]);
    const right = next + (note ? pen.measureText(note).width + 0.3 * rem : -0.3 * rem);
    return { left: left - 0.3 * rem, right, top: y - 1.05 * rem, bottom: y + 0.4 * rem };
  });
}
