// @ts-check
// A device's waveforms: one paper for each, stacked on one time axis.

import { Callipers } from "./callipers.js";
import { make } from "./dom.js";
import { SECOND } from "./format.js";
import { isCalibrated } from "./lanes.js";
import { askForLeads } from "./leads.js";
import { isOverdue } from "./live.js";
import { Paper } from "./paper.js";

/**
 * @import { Device, DeviceEvent, Scene, Track } from "./types.js"
 * @typedef {{paper: Paper, callipers: Callipers}} Row
 */

/** A waveform that has stopped while others go on keeps its paper for this long. */
const KEPT = 60 * SECOND;
/** A calibrated ECG cannot be fitted to its lane, so it gets a higher one. */
const ECG_SHARE = 1.4;
/** A pacer pulse that may be anywhere in a longer span gets no mark, which would mislead. */
const MAX_PACER_SPAN = 0.1 * SECOND;

/**
 * The device's waveforms by name, ECG first. With none, its unnamed one gives empty paper.
 * @param {Scene} scene
 * @param {Track} device
 * @returns {[string, Track][]}
 */
export function waveformsOf({ isLive }, device) {
  /** @type {[string, Track][]} */
  const known = [["", device], ...device.named];
  /** @type {(track: Track) => number} */
  const end = ({ samples }) => samples.at(-1)?.end ?? 0;
  // A review holds only the samples near its time.
  const newest = Math.max(...known.map(([, track]) => end(track)));
  const oldest = isLive ? newest - KEPT : Math.min(newest, 1);
  const present = known.filter(([, track]) => track.signal && end(track) >= oldest);
  /** @type {(track: Track) => number} */
  const rank = ({ signal }) => (signal?.isEcg ? 0 : 1);
  present.sort(([a, one], [b, other]) => rank(one) - rank(other) || a.localeCompare(b));
  return present.length ? present : [["", device]];
}

export class Waveforms {
  element = make("div.papers");
  /** @type {Track[]} Those that have a signal, whether the user has hidden them or not. */
  #tracks = [];
  /** @type {Map<string, Row>} */
  #rows = new Map();
  /** @type {string[]} What the user knows each channel by. */
  #titles = [];
  /** @type {Set<string>} */
  #hidden = new Set();
  #sweep = { origin: 0 };
  #scroll;

  /** @param {(microseconds: number) => void} scroll */
  constructor(scroll) {
    this.#scroll = scroll;
  }

  /** The time across the paper. */
  get span() {
    const [first] = this.#rows.values();
    return first && !this.element.hidden ? first.paper.span : 0;
  }

  /** In mm/mV, of the first paper. */
  get gain() {
    const [first] = this.#rows.values();
    return first?.paper.gain;
  }

  /** What the button that chooses channels says, or "" if there is no choice. */
  get choiceText() {
    const count = this.#titles.filter((title) => !this.#hidden.has(title)).length;
    const noun = this.#isOneEcg ? "lead" : this.#tracks.length > 1 ? "waveform" : "channel";
    return this.#titles.length > 1 ? `${count} ${noun}${count > 1 ? "s" : ""}` : "";
  }

  get #isOneEcg() {
    return this.#tracks.length === 1 && Boolean(this.#tracks[0].signal?.isEcg);
  }

  askForChannels() {
    return askForLeads({ channels: this.#titles, isEcg: this.#isOneEcg }, this.#hidden);
  }

  offerCallipers() {
    const [first] = this.#rows.values();
    first?.callipers.offer();
  }

  /**
   * Brings what stands still up to date.
   * @param {Scene} scene
   * @param {Device} device
   * @param {string[]} electrodesOff
   * @param {object} look
   */
  arrange(scene, device, electrodesOff, look) {
    const all = waveformsOf(scene, device.track);
    this.#tracks = all.map(([, track]) => track).filter(({ signal }) => signal);
    const shown = this.#chosenChannels(all);
    this.#keepRows(shown.map(({ name }) => name));
    const isStacked = all.length > 1;
    this.element.classList.toggle("stacked", isStacked);
    const papers = [...this.#rows.values()].map(({ paper }) => paper);
    shown.forEach(({ track, channels }, place) => {
      const share = isCalibrated(track.signal) ? ECG_SHARE : 1;
      papers[place].element.style.flexGrow = String(share * Math.max(1, channels.length));
    });
    shown.forEach(({ name, channels }, place) => {
      const [isFirst, isLast] = [place === 0, place === shown.length - 1];
      const position = { isStacked, isFirst, isLast };
      const source = sourceOf(scene, device, name, isLast);
      papers[place].arrange(scene, source, channels, electrodesOff, look, position);
    });
  }

  /**
   * @param {Scene} scene
   * @param {Device} device
   * @param {boolean} isMeasuring
   */
  draw(scene, device, isMeasuring) {
    [...this.#rows].forEach(([name, { paper, callipers }], place) => {
      if (name && !device.track.named.has(name)) return; // a new tape, which is not arranged yet
      const source = sourceOf(scene, device, name, place === this.#rows.size - 1);
      paper.draw(scene, source);
      callipers.update(scene, source.track.signal, isMeasuring);
    });
  }

  /**
   * The waveforms that the user has not hidden, each with its channels.
   * @param {[string, Track][]} all
   */
  #chosenChannels(all) {
    // Beside other waveforms, there is no room for leads that only follow from the measured ones.
    const offered = all.map(([, { signal }]) =>
      signal ? (all.length > 1 ? signal.measured : signal.channels) : [],
    );
    /** @type {(channel: string, place: number) => string} */
    const title = (channel, place) =>
      offered.filter((each) => each.includes(channel)).length > 1
        ? `${channel} (${all[place][0]})`
        : channel;
    this.#titles = offered.flatMap((channels, place) => channels.map((c) => title(c, place)));
    if (this.#titles.every((each) => this.#hidden.has(each))) this.#hidden.clear();
    return all
      .map(([name, track], place) => {
        const channels = offered[place].filter((each) => !this.#hidden.has(title(each, place)));
        return { name, track, channels };
      })
      .filter(({ channels }) => channels.length || !this.#titles.length);
  }

  /** @param {string[]} names */
  #keepRows(names) {
    const before = this.#rows;
    if (JSON.stringify([...before.keys()]) === JSON.stringify(names)) return;
    before.forEach(({ paper }) => paper.element.remove());
    this.#rows = new Map(names.map((name) => [name, before.get(name) ?? this.#newRow()]));
    this.element.prepend(...[...this.#rows.values()].map(({ paper }) => paper.element));
  }

  /** @returns {Row} */
  #newRow() {
    const paper = new Paper(this.#sweep);
    return { paper, callipers: new Callipers(paper, this.#scroll) };
  }
}

/**
 * The device as one paper sees it. Its events go on the last paper.
 * @param {Scene} scene
 * @param {Device} device
 * @param {string} name
 * @param {boolean} isLast
 */
function sourceOf({ time }, device, name, isLast) {
  const track = device.track.named.get(name) ?? device.track;
  const isCurrent = device.isCurrent && !isOverdue(track.signal, time);
  const events = isLast ? device.track.event.filter((each) => hasMoment(device.track, each)) : [];
  return { ...device, track, isCurrent, events };
}

/**
 * Whether an event's time is exact enough for a mark on the paper.
 * @param {Track} device
 * @param {DeviceEvent} event
 */
function hasMoment(device, { name, details }) {
  if (name !== "pacer") return true;
  const { signal } = device.named.get(details?.signal ?? "") ?? device;
  return !signal || ((details?.samples ?? 1) * SECOND) / signal.rate <= MAX_PACER_SPAN;
}
