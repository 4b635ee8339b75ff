// A device's numbers over the last half hour, or over a whole recording.

import { fitCanvas, make } from "./dom.js";
import { SECOND, clock, number } from "./format.js";
import { HEART_RATE, isShownNumber } from "./readings.js";
import { textWidth } from "./text-width.js";
import { between } from "./time-order.js";

const LIVE_MINUTES = [2, 5, 10, 30];
const BREAK = 2.5 * SECOND;
/** Colour, dashes and width, so that the lines differ by more than colour. */
const STYLES = [
  ["signal", [], 2.2],
  ["warn", [], 1],
  ["dim", [4, 3], 1],
  ["marker", [1, 2], 1.4],
];

export class Trend {
  #pen = make("canvas", { role: "img", "aria-label": "Trend" }).getContext("2d");
  #key = "";
  element = make("div.trend", { hidden: true }, this.#pen.canvas);

  update(scene, { track }, readings, { theme, edition }) {
    const numbers = readings.filter(isShownNumber);
    // The first of each group, the main ones first.
    const chosen = ["main", "normal"]
      .flatMap((kind) => numbers.filter(({ display }) => display === kind))
      .filter(({ group }, place, all) => !group || all[place - 1]?.group !== group)
      .slice(0, STYLES.length);
    this.element.hidden = chosen.every(({ name }) => name === HEART_RATE);
    if (this.element.hidden) return;
    const key = JSON.stringify([
      Math.floor(scene.time / SECOND),
      scene.start,
      track.values.edition,
      edition,
    ]);
    if (!fitCanvas(this.#pen.canvas) && key === this.#key) return;
    this.#key = key;

    const { rem } = theme;
    const { width, height } = this.#pen.canvas;
    const [start, end] = spanOf(scene, track);
    const legend = legendPlaces(chosen, width, theme);
    const box = {
      left: 2.3 * rem,
      right: width - 0.6 * rem,
      top: legend.at(-1).y + 1.1 * rem,
      bottom: height - 1.4 * rem,
    };
    const toX = (time) => box.left + ((time - start) / (end - start || 1)) * (box.right - box.left);
    const series = chosen.map((each) => ({
      ...each,
      points: track.values.points(each.name, start - 1, end),
    }));
    const [low, high] = rangeOf(series);
    const toY = (value) => box.bottom - ((value - low) / (high - low)) * (box.bottom - box.top);
    this.#pen.clearRect(0, 0, width, height);
    this.#axes(theme, box, [low, (low + high) / 2, high], toY, [start, end]);
    this.#limits(theme, box, series[0], toY);
    for (const { t_us } of between(scene.tape.markers, start, end)) {
      this.#rule(theme.marker, toX(t_us), box.top - 0.2 * rem, 2, 0.6 * rem);
    }
    this.#lines(theme, legend, series, toX, toY);
    if (!scene.isLive) this.#rule(theme.text, toX(scene.time), box.top, 1, box.bottom - box.top);
  }

  #rule(colour, ...rectangle) {
    this.#pen.fillStyle = colour;
    this.#pen.fillRect(...rectangle.map(Math.round));
  }

  #axes(theme, { left, right, bottom }, levels, toY, [start, end]) {
    const pen = this.#pen;
    levels.forEach((level) => this.#rule(theme.edge, left, toY(level), right - left, 1));
    Object.assign(pen, { font: theme.font(0.8, 400), fillStyle: theme.dim, textAlign: "right" });
    for (const level of levels) {
      pen.fillText(
        number(level),
        left - 0.3 * theme.rem,
        toY(level) + 0.3 * theme.rem,
        left - 0.4 * theme.rem,
      );
    }
    pen.fillText(clock(end), right, bottom + 1.05 * theme.rem);
    pen.textAlign = "left";
    pen.fillText(clock(start), left, bottom + 1.05 * theme.rem);
  }

  #limits(theme, { left, right }, { low, high }, toY) {
    if (low === null || high === null) return;
    this.#pen.globalAlpha = 0.13;
    this.#rule(theme.signal, left, toY(high), right - left, toY(low) - toY(high));
    this.#pen.globalAlpha = 1;
  }

  #lines(theme, legend, series, toX, toY) {
    const [pen, { rem }] = [this.#pen, theme];
    series.forEach(({ label, points }, place) => {
      const limit = Math.max(BREAK, 2.5 * usualStep(points));
      const [colour, dashes, width] = STYLES[place];
      Object.assign(pen, {
        strokeStyle: theme[colour],
        fillStyle: theme[colour],
        lineJoin: "round",
      });
      pen.lineWidth = (width * rem) / 14;
      pen.setLineDash(dashes.map((length) => (length * rem) / 14));
      pen.beginPath();
      let lastTime = -Infinity;
      for (const { t_us, value } of points) {
        const isDefined = Number.isFinite(value);
        if (isDefined) pen[t_us - lastTime > limit ? "moveTo" : "lineTo"](toX(t_us), toY(value));
        lastTime = isDefined ? t_us : -Infinity;
      }
      const { x, y } = legend[place];
      pen.moveTo(x, y);
      pen.lineTo(x + 0.9 * rem, y);
      pen.stroke();
      pen.font = theme.font(0.8);
      pen.fillText(label, x + 1.1 * rem, y + 0.3 * rem);
    });
  }
}

/** Where each line's key begins. Keys that do not fit in one row go on in the next. */
function legendPlaces(readings, width, { rem, font }) {
  const left = 0.5 * rem;
  let [x, y] = [left, 0.8 * rem];
  return readings.map(({ label }) => {
    const length = 1.1 * rem + textWidth(label, font(0.8));
    if (x > left && x + length > width) [x, y] = [left, y + rem];
    const place = { x, y };
    x += length + 0.4 * rem;
    return place;
  });
}

export function spanOf({ isLive, start, end, time }, { values }) {
  if (!isLive) return [start, end];
  const minutes = LIVE_MINUTES.find((each) => time - each * 60 * SECOND < values.start);
  return [time - (minutes ?? LIVE_MINUTES.at(-1)) * 60 * SECOND, time];
}

function rangeOf(series) {
  const all = series.flatMap(({ range, points }) => range ?? points.map(({ value }) => value));
  const defined = all.filter(Number.isFinite);
  const [low, high] = [Math.min, Math.max].map((pick) => defined.reduce((a, b) => pick(a, b), 0));
  return [low, high > low ? high : low + 1];
}

function usualStep(points) {
  const steps = points.slice(1).map((point, place) => point.t_us - points[place].t_us);
  return steps.sort((a, b) => a - b)[steps.length >> 1] ?? 0;
}
