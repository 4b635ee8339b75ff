// @ts-check
// Drawing the overview's lanes on one time axis. Lengths are the screen's pixels.

import { SECOND, number, unitName } from "./format.js";
import { LEGEND_REM, addColumns, drawSpectrogram } from "./spectrogram.js";
import { addTrace } from "./trace.js";

/**
 * @import { TimeAxis } from "./time-axis.js"
 * @import { Band, Block, Box, Marker, Pen, Span, Theme, TrendView, View } from "./types.js"
 * @typedef {{rem: number, share: number, draw: (box: Box) => void}} Lane
 *   It is `rem` high, and takes its `share` of the room that is left.
 */

const FEWEST_SECONDS = 4;
const NAMES_REM = 11.5;
const SPACE_REM = 0.45;
const BAND_REM = 1.45;
const TIMES_REM = 1.7; // as in overview.css
const LEAST_FAULT = 0.35; // of a band's height
const INKS = ["signal", "warn", "good"];
const ALARM_INKS = { low: "dim", medium: "warn-fill", high: "bad-fill" };

/** @type {(width: number, rem: number) => {left: number, right: number}} */
export const sidesOf = (width, rem) => ({
  left: Math.round(NAMES_REM * rem),
  right: Math.round(width - (LEGEND_REM + 0.6) * rem),
});

export class OverviewPlot {
  /**
   * `view` may be of another range than `axis`, until the next has come.
   * @param {Pen} pen
   * @param {Theme} theme
   * @param {TimeAxis} axis
   * @param {View} view
   * @param {Marker[]} markers
   * @param {Map<string, Block[]>} traces The samples of each signal, if they are close enough.
   */
  constructor(pen, theme, axis, view, markers, traces) {
    this.pen = pen;
    this.theme = theme;
    this.axis = axis;
    this.view = view;
    this.markers = markers.filter(({ t_us }) => t_us >= axis.start && t_us <= axis.end);
    /** @type {Lane[]} */
    this.lanes = [
      { rem: 1.7, share: 0, draw: (box) => this.#markerLabels(box) },
      ...view.trends.map((trend) => lane(2.6, 1, (box) => this.#trend(trend, box))),
      ...view.spectrograms.map((image) =>
        lane(5, 2.5, (box) => {
          this.#name(image.channel, image.signal, box);
          this.#write("line: 95% edge", 0.6 * theme.rem, box.top + 2.9 * theme.rem, theme.dim);
          drawSpectrogram(pen, theme, image, view.columns, box, this.#toX);
        }),
      ),
      lane(BAND_REM, 0, (box) => this.#alarms(box)),
      ...view.bands.map((band) => {
        const blocks = traces.get(band.signal);
        return lane(blocks ? 3 : BAND_REM, blocks ? 4 : 0, (box) => this.#band(band, blocks, box));
      }),
      lane(TIMES_REM, 0, (box) => this.#times(box)),
    ];
  }

  get leastRem() {
    return this.lanes.reduce((sum, { rem }) => sum + rem, 0);
  }

  /** @param {Pen} timesPen Gets a copy of the time axis, if that is at the canvas's lower edge. */
  draw(timesPen) {
    const { rem } = this.theme;
    const { width, height } = this.pen.canvas;
    const shares = this.lanes.reduce((sum, { share }) => sum + share, 0);
    const spare = Math.min(8 * rem, Math.max(0, height - this.leastRem * rem) / (shares || 1));
    this.pen.clearRect(0, 0, width, height);
    let top = 0;
    for (const each of this.lanes) {
      const next = top + each.rem * rem + each.share * spare;
      const bottom = Math.round(next - SPACE_REM * rem);
      each.draw({ ...this.#sides, top: Math.round(top), bottom });
      top = next;
    }
    timesPen.canvas.style.visibility = top < height - 1 ? "hidden" : "";
    timesPen.clearRect(0, 0, width, timesPen.canvas.height);
    timesPen.drawImage(this.pen.canvas, 0, timesPen.canvas.height - height);
  }

  get #sides() {
    return sidesOf(this.pen.canvas.width, this.theme.rem);
  }

  get #ticks() {
    return this.axis.ticks((this.#sides.right - this.#sides.left) / (7 * this.theme.rem));
  }

  /** @type {(time: number) => number} */
  #toX = (time) => {
    const { left, right } = this.#sides;
    return left + ((time - this.axis.start) / this.axis.span) * (right - left);
  };

  /** @returns {(column: number) => number} */
  #columnsToX() {
    const { start_us, end_us, count } = this.view.columns;
    const [from, to] = [this.#toX(start_us), this.#toX(end_us)];
    return (column) => from + ((to - from) * column) / count;
  }

  /**
   * @type {(text: string, x: number, y: number, ink: string,
   *   textAlign?: CanvasTextAlign, room?: number) => void}
   */
  #write = (text, x, y, ink, textAlign = "left", room = (NAMES_REM - 3.4) * this.theme.rem) => {
    Object.assign(this.pen, { font: this.theme.font(0.8, 400), fillStyle: ink, textAlign });
    this.pen.fillText(text, x, y, room);
  };

  /** @type {(name: string, about: string, box: Box, hasScale?: boolean) => void} */
  #name = (name, about, { top }, hasScale = true) => {
    const { pen, theme } = this;
    const [x, room] = [0.6 * theme.rem, (NAMES_REM - (hasScale ? 3.4 : 0.9)) * theme.rem];
    Object.assign(pen, { font: theme.font(0.95), fillStyle: theme.text, textAlign: "left" });
    pen.fillText(name, x, top + 0.85 * theme.rem, room);
    this.#write(about, x, top + 1.9 * theme.rem, theme.dim);
  };

  /**
   * Draws a lane's ground, and then `content` within it.
   * @type {(box: Box, content: () => void) => void}
   */
  #within = ({ left, right, top, bottom }, content) => {
    const { pen, theme } = this;
    /** @type {(ink: string, times: number[]) => void} */
    const rules = (ink, times) => {
      pen.fillStyle = ink;
      times.forEach((time) => pen.fillRect(Math.round(this.#toX(time)), top, 1, bottom - top));
    };
    pen.save();
    pen.beginPath();
    pen.rect(left, top - 1, right - left, bottom - top + 2);
    pen.clip();
    pen.fillStyle = theme.lane;
    pen.fillRect(left, top, right - left, bottom - top);
    pen.globalAlpha = 0.55;
    rules(
      theme.edge,
      this.#ticks.map(({ time }) => time),
    );
    pen.globalAlpha = 0.4;
    rules(
      theme.marker,
      this.markers.map(({ t_us }) => t_us),
    );
    pen.globalAlpha = 1;
    content();
    pen.restore();
  };

  /** @type {(trend: TrendView, box: Box) => void} */
  #trend = ({ label, source, unit, scale: [low, high], lines }, box) => {
    const { pen, theme } = this;
    const { rem } = theme;
    const toX = this.#columnsToX();
    /** @type {(value: number) => number} */
    const toY = (value) => box.bottom - ((value - low) / (high - low)) * (box.bottom - box.top);
    this.#name(label, [source, unitName(unit)].filter(Boolean).join(" · "), box);
    this.#write(number(high), box.left - 0.3 * rem, box.top + 0.6 * rem, theme.dim, "right");
    this.#write(number(low), box.left - 0.3 * rem, box.bottom, theme.dim, "right");
    this.#within(box, () =>
      lines.forEach((line, place) => {
        const ink = theme[INKS[place]];
        Object.assign(pen, { fillStyle: ink, strokeStyle: ink, lineWidth: rem / 10 });
        pen.globalAlpha = 0.3;
        line.high.forEach((most, column) => {
          const [least, x] = [line.low[column], toX(column)];
          if (most === null || least === null || most === least) return;
          pen.fillRect(x, toY(most), toX(column + 1) - x, toY(least) - toY(most));
        });
        Object.assign(pen, { globalAlpha: 1, lineJoin: "round", lineCap: "round" });
        pen.beginPath();
        addColumns(pen, line.mean, toX, toY);
        pen.stroke();
      }),
    );
    if (lines.length < 2) return;
    lines.forEach((line, place) => {
      const [text, y] = [line.label.replace(label, "").trim(), box.top + 0.75 * (place + 1) * rem];
      this.#write(text, box.right + 0.4 * rem, y, theme[INKS[place]], "left", LEGEND_REM * rem);
    });
  };

  /** @type {(spans: Span[], ink: string, box: Box) => void} */
  #spans = (spans, ink, { left, right, top, bottom }) => {
    this.pen.fillStyle = ink;
    for (const { start_us, end_us } of spans) {
      const [from, to] = [
        Math.max(left - 2, this.#toX(start_us)),
        Math.min(right, this.#toX(end_us)),
      ];
      this.pen.fillRect(from, top, Math.max(2, to - from), bottom - top);
    }
  };

  /** @type {(box: Box) => void} */
  #alarms = (box) => {
    this.#name("Alarms", "", box);
    this.#within(box, () => {
      for (const [priority, ink] of Object.entries(ALARM_INKS)) {
        const spans = this.view.alarms.filter((each) => each.priority === priority);
        this.#spans(spans, this.theme[ink], box);
      }
    });
  };

  /**
   * A fault is the higher the more of its column it takes.
   * @type {(band: Band, blocks: Block[] | undefined, box: Box) => void}
   */
  #band = ({ signal, recorded, gaps, poor_contact }, blocks, box) => {
    const { pen, theme } = this;
    const toX = this.#columnsToX();
    const height = blocks ? 0.5 * theme.rem : box.bottom - box.top;
    /** @type {(shares: number[], ink: string) => void} */
    const fault = (shares, ink) => {
      pen.fillStyle = ink;
      shares.forEach((share, column) => {
        const [x, own] = [Math.floor(toX(column)), Math.max(LEAST_FAULT, share) * height];
        if (share)
          pen.fillRect(x, box.bottom - own, Math.max(2, Math.ceil(toX(column + 1)) - x), own);
      });
    };
    const channels = blocks?.[0].channels ?? [];
    const channel = channels.includes("II") ? "II" : channels[0];
    this.#name(signal, blocks ? `${channel}, fitted` : "", box, false);
    this.#within(box, () => {
      this.#spans(recorded, theme.recorded, { ...box, top: box.bottom - height });
      fault(poor_contact.shares, theme["warn-fill"]);
      fault(gaps.shares, theme.text);
      if (blocks) this.#trace(blocks, channel, { ...box, bottom: box.bottom - height });
    });
  };

  /** @type {(blocks: Block[], channel: string, box: Box) => void} */
  #trace = (blocks, channel, { top, bottom }) => {
    const { pen, theme, axis } = this;
    /** @type {(path: object, toY: (value: number) => number) => void} */
    const follow = (path, toY) =>
      addTrace(path, blocks, channel, axis.start, axis.end, this.#toX, toY);
    const secondWidth = this.#toX(axis.start + SECOND) - this.#toX(axis.start);
    /** @type {Map<number, number[]>} */
    const bySecond = new Map();
    /** @type {(x: number, value: number) => void} */
    const note = (x, value) => {
      const second = Math.floor((x - this.#toX(axis.start)) / secondWidth);
      if (!bySecond.has(second)) bySecond.set(second, []);
      bySecond.get(second)?.push(value);
    };
    follow({ moveTo: note, lineTo: note }, (value) => value);
    // In other signals, a rare swing is what matters: a slow breath, or a burst of the EEG.
    const seconds = [...bySecond.values()];
    const [low, high] = usualRange(blocks[0].isEcg ? seconds : [seconds.flat()]);
    pen.beginPath();
    follow(
      pen,
      (value) => bottom - (0.05 + (0.9 * (value - low)) / (high - low || 1)) * (bottom - top),
    );
    const strokeStyle = theme[blocks[0].isEcg ? "ecg-trace" : "signal"];
    Object.assign(pen, { strokeStyle, lineWidth: theme.rem / 10, lineJoin: "round" });
    pen.stroke();
  };

  /** Each text has the room up to the next marker. @type {(box: Box) => void} */
  #markerLabels = ({ top, bottom }) => {
    const { pen, theme } = this;
    const { rem } = theme;
    this.#name("Markers", "", { ...this.#sides, top: top + 0.3 * rem, bottom });
    Object.assign(pen, { font: theme.font(0.85), fillStyle: theme.marker });
    const xs = this.markers.map(({ t_us }) => Math.round(this.#toX(t_us)));
    this.markers.forEach(({ text }, place) => {
      const room = (xs[place + 1] ?? pen.canvas.width) - xs[place] - 0.6 * rem;
      pen.fillRect(xs[place], top + 0.3 * rem, 2, bottom - top + 0.15 * rem);
      const letters = [...text.slice(0, 60)];
      const shown = () => letters.join("") + (letters.join("") === text ? "" : "…");
      while (letters.length && pen.measureText(shown()).width > room) letters.pop();
      if (letters.length > 2 || shown() === text)
        pen.fillText(shown(), xs[place] + 0.35 * rem, bottom - 0.1 * rem);
    });
  };

  /** @type {(box: Box) => void} */
  #times = ({ top }) => {
    const { pen, theme } = this;
    for (const { time, label } of this.#ticks) {
      const x = Math.round(this.#toX(time));
      this.#write(label, x, top + theme.rem, theme.text, "center");
      pen.fillRect(x, top - SPACE_REM * theme.rem, 1, 0.5 * theme.rem);
    }
  };
}

/** @type {(rem: number, share: number, draw: (box: Box) => void) => Lane} */
const lane = (rem, share, draw) => ({ rem, share, draw });

/**
 * Returns the lowest and the highest value, without the seconds that swing far beyond the rest,
 * as an ECG does while it settles. Percentiles of the samples would cut off every R wave.
 * @param {number[][]} seconds The values of each.
 */
function usualRange(seconds) {
  /** @type {(values: number[]) => number} */
  const median = (values) => [...values].sort((a, b) => a - b)[(values.length - 1) >> 1];
  const lows = seconds.map((values) => Math.min(...values));
  const highs = seconds.map((values) => Math.max(...values));
  const [low, high] = [median(lows), median(highs)];
  // Too few seconds, or flat ones, do not tell what is usual.
  const reach = (seconds.length >= FEWEST_SECONDS && high - low) || Infinity;
  const isUsual = seconds.map((_, n) => lows[n] >= low - reach && highs[n] <= high + reach);
  return [
    Math.min(low, ...lows.filter((_, n) => isUsual[n])),
    Math.max(high, ...highs.filter((_, n) => isUsual[n])),
  ];
}
