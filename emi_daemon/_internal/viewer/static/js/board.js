// The panels, and which of them get the room.

import { byId, readTheme } from "./dom.js";
import { Panel } from "./panel.js";

/** Many leads need the whole width. Electrodes or a contact check foretell them. */
function isMajor({ track, commands }) {
  return track.signal?.channels.length > 2 || track.contact.length > 0 || commands.includes("ecm");
}

export class Board {
  isMeasuring = false;
  #panels = new Map();
  #enlarged = null;
  #look = { edition: 0 };
  #scroll;

  constructor(scroll) {
    this.#scroll = scroll;
  }

  /** After a change of settings or of the window's size. */
  restyle() {
    this.#look = { theme: readTheme(), edition: this.#look.edition + 1 };
  }

  /** The shortest and longest time that a panel shows. */
  spans() {
    const spans = this.#shown().map(({ paper }) => (paper.element.hidden ? 0 : paper.span));
    const most = Math.max(0, ...spans);
    return { least: Math.min(most, ...spans.filter(Boolean)), most };
  }

  /** The device to print: the enlarged one if it can be, else the first that can. */
  printable({ devices }) {
    const able = devices.filter(({ track }) => track.signal?.isPrintable);
    return (able.find(({ name }) => name === this.#enlarged) ?? able[0])?.name;
  }

  isShown(name) {
    return this.#enlarged === null || this.#enlarged === name;
  }

  offerCallipers() {
    const first = byId("board").querySelector(".panel:not([hidden])");
    this.#shown()
      .find(({ element }) => element === first)
      ?.callipers.offer();
  }

  update(scene) {
    const { devices } = scene;
    this.#keepOnly(devices.map(({ name }) => name));
    const hasMajor = devices.some(isMajor);
    for (const [order, device] of devices.entries()) {
      const { element } = this.#panel(device.name);
      const home = byId(isMajor(device) ? "major" : "minor");
      if (element.parentNode !== home) home.append(element);
      element.style.order = order;
      element.hidden = !this.isShown(device.name);
    }
    for (const device of devices) {
      const panel = this.#panel(device.name);
      const isEnlarged = this.#enlarged === device.name;
      const isWide = isEnlarged || isMajor(device) || !hasMajor;
      if (panel.element.hidden) continue;
      panel.update(scene, device, this.#look, { isEnlarged, isWide, isOnly: devices.length === 1 });
    }
  }

  draw(scene) {
    for (const device of scene.devices) {
      const panel = this.#panels.get(device.name);
      if (!panel || panel.element.hidden) continue;
      panel.paper.draw(scene, device);
      panel.callipers.update(scene, device.track.signal, this.isMeasuring);
    }
  }

  #shown() {
    return [...this.#panels.values()].filter(({ element }) => !element.hidden);
  }

  #panel(name) {
    if (!this.#panels.has(name)) {
      const enlarge = () => (this.#enlarged = this.#enlarged === name ? null : name);
      this.#panels.set(name, new Panel(name, { scroll: this.#scroll, enlarge }));
    }
    return this.#panels.get(name);
  }

  #keepOnly(names) {
    if (!names.includes(this.#enlarged)) this.#enlarged = null;
    for (const [name, { element }] of this.#panels) {
      if (names.includes(name)) continue;
      element.remove();
      this.#panels.delete(name);
    }
  }
}
