// Two points on held paper, and the time and height between them. Without them, dragging scrolls.

import { make, setText } from "./dom.js";
import { clamp } from "./format.js";
import { heightText } from "./lanes.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const RATE_FROM_MS = 200;

export class Callipers {
  #paper;
  #scroll;
  #scene = null;
  #signal = null;
  #isOn = false;
  /** `{edition, column, points}`. A point is a time, and a height in the screen's pixels. */
  #placed = null;
  #handles = ["First calliper", "Second calliper"].map((name) =>
    make("button", { "aria-label": name }),
  );
  #span = make("div.span");
  #rise = make("div.rise");
  #reading = make("output");
  #element = make(
    "div.callipers",
    { hidden: true },
    this.#span,
    this.#rise,
    this.#reading,
    ...this.#handles,
  );

  constructor(paper, scroll) {
    [this.#paper, this.#scroll] = [paper, scroll];
    paper.element.append(this.#element);
    paper.element.onpointerdown = (event) => this.#press(event);
    paper.element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    this.#handles.forEach(
      (handle, place) => (handle.onkeydown = (event) => this.#nudge(event, place)),
    );
  }

  update(scene, signal, isOn) {
    [this.#scene, this.#signal] = [scene, signal];
    this.#isOn = isOn && !scene.isLive && this.#paper.layout?.lanes.length > 0;
    this.#paper.element.classList.toggle("held", !scene.isLive);
    this.#paper.element.classList.toggle("measuring", this.#isOn);
    if (!this.#isOn || this.#placed?.edition !== this.#paper.edition) this.#placed = null;
    this.#show();
  }

  /** Puts them on the first lane for the keyboard to move. */
  offer() {
    if (!this.#isOn) return;
    const { lanes, lefts, width, mm } = this.#paper.layout;
    const x = lefts[0] + width / 2;
    this.#place(
      0,
      [x - 10 * mm, x + 10 * mm].map((each) => this.#point(0, each, lanes[0].baseline)),
    );
    this.#handles[0].focus();
  }

  #place(column, points) {
    this.#placed = { edition: this.#paper.edition, column, points };
    this.#show();
  }

  #point(column, x, y) {
    const { lefts, width, height, perMicrosecond } = this.#paper.layout;
    const fromRight = clamp(lefts[column] + width - x, 0, width);
    return { time: this.#scene.time - fromRight / perMicrosecond, y: clamp(y, 0, height) };
  }

  #x({ time }) {
    const { lefts, width, perMicrosecond } = this.#paper.layout;
    return lefts[this.#placed.column] + width - (this.#scene.time - time) * perMicrosecond;
  }

  #press(press) {
    if (!this.#scene || this.#scene.isLive || press.button) return;
    const { element, layout } = this.#paper;
    const box = element.getBoundingClientRect();
    const at = ({ clientX, clientY }) =>
      [clientX - box.left, clientY - box.top].map((n) => n * devicePixelRatio);
    let [lastX, lastY] = at(press);
    let held = this.#handles.indexOf(press.target);
    if (this.#isOn && held < 0) {
      const column = Math.max(
        0,
        layout.lefts.findLastIndex((left) => left <= lastX),
      );
      this.#place(
        column,
        [0, 1].map(() => this.#point(column, lastX, lastY)),
      );
      held = 1;
    }
    element.setPointerCapture(press.pointerId);
    element.onlostpointercapture = () => (element.onpointermove = null);
    element.onpointermove = (move) => {
      const [x, y] = at(move);
      if (this.#placed) this.#move(held, x - lastX, y - lastY);
      else this.#scroll((lastX - x) / layout.perMicrosecond);
      [lastX, lastY] = [x, y];
    };
  }

  #wheel(event) {
    if (!this.#scene || this.#scene.isLive || event.ctrlKey) return;
    event.preventDefault();
    this.#scroll(
      ((event.deltaX + event.deltaY) * devicePixelRatio) / this.#paper.layout.perMicrosecond,
    );
  }

  #nudge(event, place) {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const pixels = event.shiftKey ? 5 * this.#paper.layout.mm : 1;
    this.#move(place, ...ARROWS[event.key].map((direction) => direction * pixels));
  }

  #move(place, right, down) {
    const { column, points } = this.#placed;
    points[place] = this.#point(column, this.#x(points[place]) + right, points[place].y + down);
    this.#show();
  }

  #show() {
    this.#element.hidden = !this.#placed;
    if (!this.#placed) return;
    const { column, points } = this.#placed;
    const [one, other] = points;
    const distance = (lane) =>
      lane.column === column ? Math.abs(lane.baseline - one.y) : Infinity;
    const lane = this.#paper.layout.lanes.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const ms = Math.abs(other.time - one.time) / 1000;
    const parts = [`${Math.round(ms)} ms`, heightText(one.y - other.y, lane, this.#signal)];
    if (this.#signal.isEcg && ms >= RATE_FROM_MS) parts.push(`${Math.round(60_000 / ms)} /min`);
    setText(this.#reading, parts.join("   "));

    const xs = points.map((point) => this.#x(point) / devicePixelRatio);
    const ys = points.map((point) => point.y / devicePixelRatio);
    const [left, top, bottom] = [Math.min(...xs), Math.min(...ys), Math.max(...ys)];
    const width = Math.abs(xs[1] - xs[0]);
    const { offsetWidth, offsetHeight } = this.#reading;
    const { clientWidth, clientHeight } = this.#paper.element;
    const fitsBelow = bottom + 1.8 * offsetHeight < clientHeight;
    this.#handles.forEach((handle, place) => put(handle, { left: xs[place], top: ys[place] }));
    put(this.#span, { left, width });
    put(this.#rise, { left, width, top, height: bottom - top });
    put(this.#reading, {
      left: clamp(left + (width - offsetWidth) / 2, 0, clientWidth - offsetWidth),
      top: fitsBelow ? bottom + 0.8 * offsetHeight : Math.max(0, top - 1.8 * offsetHeight),
    });
  }
}

function put(element, pixels) {
  for (const [side, value] of Object.entries(pixels)) element.style[side] = `${value}px`;
}
