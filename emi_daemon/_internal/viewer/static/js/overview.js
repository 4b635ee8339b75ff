// @ts-check
// A whole session on one time axis.

import { ask } from "./api.js";
import { question, toast } from "./dialogs.js";
import { byId, fill, fitCanvas, make, readTheme, setText } from "./dom.js";
import { SECOND, clock, day, duration, unitName } from "./format.js";
import { OverviewPlot, sidesOf } from "./overview-plot.js";
import { missingShares, readoutAt } from "./overview-readout.js";
import { filterName } from "./settings.js";
import { decibelUnit } from "./spectrogram.js";
import { Tape } from "./tape.js";
import { TimeAxis, connectGestures } from "./time-axis.js";

/** @import { Block, Lanes, Marker, Pen, Session, Theme } from "./types.js" */

/** Up to this span, each signal's band shows its samples. */
const TRACE_SPAN = 60 * SECOND;
const MOST_COLUMNS = 2000;

/** @type {(id: string) => HTMLElement} */
const part = (id) => /** @type {HTMLElement} */ (byId(`overview-${id}`));

export class Overview {
  /** @type {number | null} Where the paper was last opened. */
  openedAt = null;
  #canvas = /** @type {HTMLCanvasElement} */ (part("plot"));
  #times = /** @type {HTMLCanvasElement} */ (part("times"));
  #theme = /** @type {Theme} */ (readTheme());
  #review;
  /** @type {Lanes | null} */
  #lanes = null;
  /** @type {string[] | null} The trends that the user has chosen. */
  #keys = null;
  /** @type {Map<string, Block[]>} */
  #traces = new Map();
  #hasDetectedBeats = false;
  #isLoading = false;
  #asked = "";
  #drawn = "";
  #edition = 0;

  /**
   * It takes over the overview's elements from the last one.
   * @param {Session} session
   * @param {{id: string, start: number, end: number, tape: {markers: Marker[]}}} review
   * @param {(time: number) => void} openPaper
   */
  constructor(session, review, openPaper) {
    this.session = session;
    this.#review = review;
    this.axis = new TimeAxis(review.start, review.end);
    const open = (/** @type {number} */ time) => openPaper((this.openedAt = time));
    connectGestures(this.#canvas, { axis: () => this.axis, shareAt: this.#shareAt, open });
    this.#canvas.onpointermove = (event) => this.#showReadout(event);
    this.#canvas.onpointerleave = () => (part("cursor").hidden = true);
    part("cursor").hidden = true;
    part("comments").replaceChildren(
      ...session.comments.map((text) => make("p", { dir: "auto" }, text)),
    );
    part("missing").replaceChildren("Reading the session…");
    this.#canvas.width = this.#times.width = 0;
    this.#canvas.ariaBusy = "true";
  }

  restyle() {
    this.#theme = /** @type {Theme} */ (readTheme());
    this.#edition++;
  }

  /** Loads and draws what has changed. */
  draw() {
    const { start, end, span } = this.axis;
    const isResized = fitCanvas(this.#canvas);
    this.#load();
    const key = JSON.stringify([start, end, this.#edition]);
    if (!isResized && key === this.#drawn) return;
    this.#drawn = key;
    setText(
      part("range"),
      `${day(start)}\u2003${clock(start)} to ${clock(end)}\u2003${duration(span)}`,
    );
    if (!this.#lanes) return;
    const pen = /** @type {Pen} */ (this.#canvas.getContext("2d"));
    const traces = span <= TRACE_SPAN ? this.#traces : new Map();
    const { markers } = this.#review.tape;
    const plot = new OverviewPlot(pen, this.#theme, this.axis, this.#lanes.view, markers, traces);
    this.#canvas.style.minHeight = `${plot.leastRem}rem`;
    fitCanvas(this.#times);
    plot.draw(/** @type {Pen} */ (this.#times.getContext("2d")));
    this.#canvas.ariaBusy = String(this.#isLoading);
  }

  async askForNumbers() {
    const { choices = [], view } = this.#lanes ?? {};
    const boxes = choices.map(({ key }) =>
      make("input", { type: "checkbox", checked: view?.trends.some((each) => each.key === key) }),
    );
    const rows = choices.map(({ source, label, unit }, place) =>
      make("label", {}, `${source}: ${label}${unit && ` (${unitName(unit)})`}`, boxes[place]),
    );
    const content = rows.length
      ? make("div.checklist", {}, ...rows)
      : make("p", {}, "There are none.");
    if (await question("Numbers", [content], ["Done", "Cancel"])) {
      this.#keys = choices.filter((_, place) => boxes[place].checked).map(({ key }) => key);
    }
  }

  /** @type {(clientX: number) => number} */
  #shareAt = (clientX) => {
    const { left, right } = sidesOf(this.#canvas.width, this.#theme.rem);
    const x = (clientX - this.#canvas.getBoundingClientRect().left) * devicePixelRatio;
    return (x - left) / (right - left);
  };

  /** @param {PointerEvent} event */
  #showReadout({ clientX, buttons }) {
    const [share, cursor] = [this.#shareAt(clientX), part("cursor")];
    cursor.hidden = !this.#lanes || buttons > 0 || share < 0 || share > 1;
    if (cursor.hidden || !this.#lanes) return;
    cursor.style.left = `${clientX - this.#canvas.getBoundingClientRect().left}px`;
    cursor.classList.toggle("flipped", share > 0.7);
    const lines = readoutAt(this.#lanes.view, this.#review.tape.markers, this.axis.at(share));
    cursor.firstElementChild?.replaceChildren(...lines);
  }

  async #load() {
    const { start: start_us, end: end_us, span } = this.axis;
    const { left, right } = sidesOf(this.#canvas.width, this.#theme.rem);
    const count = Math.max(1, Math.min(MOST_COLUMNS, right - left));
    const columns = { start_us, end_us, count };
    const body = { columns, keys: this.#keys, detects_beats: this.#hasDetectedBeats };
    const filter = filterName();
    const key = JSON.stringify([body, filter]);
    if (this.#isLoading || key === this.#asked) return;
    [this.#isLoading, this.#asked] = [true, key];
    try {
      const reel = `reels/${this.#review.id}`;
      const [lanes, samples] = await Promise.all([
        ask(`${reel}/lanes`, body),
        span <= TRACE_SPAN && ask(`${reel}/window`, { start_us, end_us, filter }),
      ]);
      if (lanes.lacks_beats && !this.#lanes) this.#detectBeats(body);
      [this.#lanes, this.#traces] = [lanes, tracesOf(samples ? samples.messages : [])];
    } catch (error) {
      toast(/** @type {Error} */ (error).message, { isBad: true });
    } finally {
      this.#isLoading = false;
      this.#edition++;
    }
  }

  /** That is slow, so the other lanes do not wait for it. @param {object} body */
  #detectBeats(body) {
    ask(`reels/${this.#review.id}/lanes`, { ...body, detects_beats: true }).then(
      () => (this.#hasDetectedBeats = true),
      (error) => toast(`The heart rate is missing: ${error.message}`, { isBad: true }),
    );
  }

  /** Brings the words below the lanes up to date. */
  update() {
    if (!this.#lanes) return;
    const { signals, cautions, lacks_beats, view } = this.#lanes;
    const notes = [...cautions, lacks_beats && "No beats were recorded. Finding the heart rate…"];
    fill(part("missing"), [this.#review.id, signals, notes], () => [
      ...missingShares(signals, cautions.length > 0),
      ...notes.map((text) => text && make("b.warn", {}, text)),
    ]);
    setText(part("unit"), [...new Set(view.spectrograms.map(decibelUnit))].join(", "));
  }
}

/** @type {(messages: object[]) => Map<string, Block[]>} */
function tracesOf(messages) {
  const traces = new Map();
  for (const [device, track] of new Tape().add(messages).tracks) {
    if (track.signal) traces.set(device, track.samples);
    for (const [name, { signal, samples }] of track.named) {
      if (signal) traces.set(`${device}.${name}`, samples);
    }
  }
  return traces;
}
