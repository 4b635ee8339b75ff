// One signal's traces. Live, a pen sweeps across and only the strip that it passed is drawn.

import { fitCanvas, make } from "./dom.js";
import { SECOND, clamp } from "./format.js";
import { drawGrid, drawMargin, drawNames, drawPulses } from "./grid.js";
import { showLabels } from "./labels.js";
import { fitLanes, hasScale, layOut } from "./lanes.js";
import * as notes from "./notes.js";
import { between } from "./time-order.js";
import { addTrace } from "./trace.js";

const ERASED_MM = 4;
const OVERLAP = 4; // pixels drawn again, so that strips join without a seam
const SLOWEST_WAVE = 15 * SECOND; // a scale must hold a whole breath
const CATCH_UP = 0.25; // how much faster or slower than real time the pen may move

export class Paper {
  layout = null;
  /** Goes up whenever the lanes or their scales change. */
  edition = 0;
  #pens = ["grid", "traces", "names"].map((name) => make(`canvas.${name}`).getContext("2d"));
  #labels = make("div.labels");
  #theme;
  #names = [];
  #keys = {};
  #sweepStart;
  #position;
  #drawn = null;
  #pace = { delay: 0, time: 0 };

  /** Papers that share `sweepStart` have their pens at one place. */
  constructor(sweepStart) {
    this.#sweepStart = sweepStart;
    this.element = make("div.paper", {}, ...this.#pens.map((pen) => pen.canvas), this.#labels);
  }

  /** The time across one column. */
  get span() {
    return this.layout ? this.layout.width / this.layout.perMicrosecond : 0;
  }

  get gain() {
    return this.layout?.gain;
  }

  /**
   * Brings what stands still up to date. `look` changes with the settings and the theme.
   * `position` tells this paper's place among those of its device.
   */
  arrange(scene, { track }, channels, electrodesOff, look, position) {
    this.#position = position;
    const [gridPen, , namesPen] = this.#pens;
    const { signal } = track;
    this.#pens.forEach((pen) => fitCanvas(pen.canvas));
    const { width, height } = gridPen.canvas;
    const shape = [width, height, look.edition, channels, signal?.unit, position];
    if (this.#changed("layout", shape)) {
      this.#theme = look.theme;
      this.layout = layOut(gridPen.canvas, look.theme, signal, channels, position);
      drawGrid(gridPen, look.theme, this.layout, signal?.isEcg);
      drawPulses(gridPen, look.theme, this.layout);
      this.edition++;
    }
    const surveyed = Math.max(this.span + SECOND, hasScale(signal) ? SLOWEST_WAVE : 0);
    const blocks = track.blocks(scene.time - surveyed, scene.time);
    if (signal && fitLanes(this.layout, signal, blocks)) this.edition++;
    if (this.#changed("names", [this.edition, electrodesOff])) {
      const draw = position.isStacked ? drawMargin : drawNames;
      this.#names = draw(namesPen, this.#theme, this.layout, signal, electrodesOff);
      this.#drawn = null; // the labels must make way for the names
    }
  }

  draw(scene, device) {
    if (!this.layout) return;
    const { tape, isLive } = scene;
    const marker = tape.markers.at(-1)?.t_us;
    const isSame = this.#drawn?.tape === tape && !this.#changed("drawing", [this.edition, marker]);
    if (isLive) this.#sweep(scene, device, isSame ? this.#drawn : null);
    else if (!isSame || this.#drawn.time !== scene.time) this.#hold(scene, device);
  }

  #hold(scene, device) {
    const { tape, time } = scene;
    const { width, perMicrosecond } = this.layout;
    const start = time - this.span;
    this.#clear();
    this.#paint(tape, device, 0, width, start);
    this.#label(scene, device, [start, time], (at) => (at - start) * perMicrosecond);
    this.#drawn = { tape, time };
  }

  #sweep(scene, device, drawn) {
    const { tape } = scene;
    const { track } = device;
    const { width, perMicrosecond, mm } = this.layout;
    const time = this.#penTime(scene, device);
    const origin = (this.#sweepStart.origin ||= time);
    const head = Math.floor((time - origin) * perMicrosecond);
    const newest = track.signal?.end;
    const oldest = head - width + ERASED_MM * mm;
    const cameLate = drawn && drawn.newest !== newest && drawn.time > (drawn.newest ?? 0);
    const goesOn = drawn && !cameLate && drawn.head <= head && drawn.head > oldest;
    if (goesOn && drawn.head === head) return;
    if (!goesOn) this.#clear();
    const turns = (from, to, act) => {
      for (let turn = Math.floor(from / width) * width; turn < to; turn += width) {
        act(
          Math.max(from - turn, 0),
          Math.min(to - turn, width),
          origin + turn / perMicrosecond,
        );
      }
    };
    turns(head, head + ERASED_MM * mm, (from, to) => this.#erase(from, to));
    turns(goesOn ? drawn.head - OVERLAP : oldest, head, (from, to, leftTime) => {
      this.#erase(from, to);
      this.#paint(tape, device, from, to, leftTime);
    });
    const span = [origin + oldest / perMicrosecond, time];
    const toX = (at) => ((((at - origin) * perMicrosecond) % width) + width) % width;
    this.#label(scene, device, span, toX);
    this.#drawn = { tape, time, head, newest };
  }

  /** The pen waits at the newest sample while more are expected, and runs on once they are not. */
  #penTime({ time }, { delay, isCurrent, track }) {
    const room = (time - this.#pace.time) * CATCH_UP;
    const eased =
      this.#pace.delay + clamp(delay - this.#pace.delay, -Math.abs(room), Math.abs(room));
    this.#pace = { delay: eased, time };
    return Math.min(time - eased, isCurrent && track.signal ? track.signal.end : Infinity);
  }

  #label(scene, device, span, toX) {
    const [theme, position, names] = [this.#theme, this.#position, this.#names];
    const paper = { layout: this.layout, theme, position, names };
    showLabels(this.#labels, scene, device, span, toX, paper);
  }

  #clear() {
    const pen = this.#pens[1];
    pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  }

  #erase(from, to) {
    const { lefts, height } = this.layout;
    lefts.forEach((left) => this.#pens[1].clearRect(left + from, 0, to - from, height));
  }

  /** Draws the pixels `from` to `to` of every column, whose left edge is at `leftTime`. */
  #paint(tape, { track, events: all }, from, to, leftTime) {
    const [pen, theme] = [this.#pens[1], this.#theme];
    const { lefts, lanes, height, perMicrosecond } = this.layout;
    const [start, end] = [from - OVERLAP, to + OVERLAP].map((x) => leftTime + x / perMicrosecond);
    const reach = theme.rem / perMicrosecond;
    const events = between(all, start - reach, end + reach);
    const holes = notes.findHoles(tape, track, start, end);
    const blocks = track.blocks(start, end);
    lefts.forEach((left, column) => {
      const toX = (time) => left + (time - leftTime) * perMicrosecond;
      const place = { toX, left: left + from, right: left + to, height };
      pen.save();
      pen.beginPath();
      pen.rect(left + from, 0, to - from, height);
      pen.clip();
      notes.drawHoles(pen, theme, holes, place);
      Object.assign(pen, { lineWidth: theme.rem / 10, lineJoin: "round", lineCap: "round" });
      for (const lane of lanes.filter((each) => each.column === column)) {
        const { name, baseline, level, perUnit, ink } = lane;
        const toY = (value) =>
          clamp(baseline + 0.5 - (value - level) * perUnit, -height, 2 * height);
        pen.beginPath();
        addTrace(pen, blocks, name, start, end, toX, toY);
        pen.strokeStyle = theme[ink];
        pen.stroke();
      }
      notes.drawEvents(pen, theme, events, place);
      notes.drawMarkers(pen, theme, between(tape.markers, start, end), place);
      pen.restore();
    });
  }

  #changed(name, parts) {
    const before = this.#keys[name];
    return before !== (this.#keys[name] = JSON.stringify(parts));
  }
}
