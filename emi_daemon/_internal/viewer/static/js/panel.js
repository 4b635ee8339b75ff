// One device. What it shows follows from what the device publishes, never from its protocol.

import { Callipers } from "./callipers.js";
import { measureContact, switchDevice } from "./controls.js";
import { fill, make, setText } from "./dom.js";
import { capital } from "./format.js";
import { isCalibrated } from "./lanes.js";
import { askForLeads } from "./leads.js";
import { currentValues, showNumbers } from "./numbers.js";
import { Paper } from "./paper.js";
import { filterName, settingSelect, settings } from "./settings.js";
import { between } from "./tape.js";
import { Torso, currentContact } from "./torso.js";
import { Trend } from "./trend.js";
import { flagsIn } from "./vocabulary.js";

export class Panel {
  paper = new Paper();
  #device = null;
  #hidden = new Set();
  #trend = new Trend();
  #state = make("span.state");
  #flags = make("span.flags", { role: "status" });
  #pacer = make("span.pacer", {}, "▲ Pacer");
  #about = make("small.about");
  #verdict = make("div.verdict", { role: "status", hidden: true });
  #numbers = make("div.numbers");
  #options = make("div.options", {}, ...["speed", "gain", "band", "notch"].map(settingSelect));
  #leads = make("button", { onclick: () => askForLeads(this.#device.track.signal, this.#hidden) });
  #switch = make("button", { onclick: () => switchDevice(this.#device) });
  #measure = make(
    "button",
    { onclick: () => measureContact(() => this.#device) },
    "Check contact (ECM)",
  );
  #enlarge = make("button");
  #torso = new Torso(this.#measure);
  #side = make("div.side", {}, this.#numbers, this.#torso.element);

  constructor(name, { scroll, enlarge }) {
    this.callipers = new Callipers(this.paper, scroll);
    this.#enlarge.onclick = enlarge;
    this.paper.element.append(this.#verdict);
    const bar = [
      this.#state,
      this.#flags,
      this.#pacer,
      this.#about,
      this.#options,
      this.#leads,
      this.#switch,
    ];
    this.element = make(
      "section.panel",
      { "aria-label": name },
      make("div.bar", {}, make("h2", {}, name), ...bar, this.#enlarge),
      make(
        "div.body",
        {},
        make("div.plots", {}, this.paper.element, this.#trend.element),
        this.#side,
      ),
    );
  }

  /** Everything but the moving traces. `role` tells the panel's place on the board. */
  update(scene, device, look, role) {
    this.#device = device;
    const { signal } = device.track;
    const all = signal?.channels ?? [];
    if (all.every((name) => this.#hidden.has(name))) this.#hidden.clear();
    const channels = all.filter((name) => !this.#hidden.has(name));
    const values = currentValues(scene, device);
    const electrodes = currentContact(scene, device);
    this.element.classList.toggle("ecg", Boolean(signal?.isEcg));
    this.element.classList.toggle("stale", scene.isLive && !device.isCurrent);
    this.#updateBar(device, values, channels, role);
    this.#updateCommands(scene, device);
    this.#updateVerdict(scene, device);
    showNumbers(this.#numbers, values);
    this.#torso.update(electrodes, device.commands.includes("ecm"));
    this.#side.hidden = this.#numbers.hidden && this.#torso.element.hidden;
    this.#trend.update(scene, device, values, look);
    this.paper.element.hidden = !signal && device.isCurrent && !this.#trend.element.hidden;
    const off = electrodes.filter(([, state]) => state === "off").map(([name]) => name);
    this.paper.arrange(scene, device, channels, off, look);
    const events = between(device.track.event, scene.time - this.paper.span, scene.time);
    this.#pacer.hidden = !events.some(({ name }) => name === "pacer");
  }

  #updateBar({ track: { signal }, protocol, label, level }, values, channels, role) {
    setText(this.#state, label);
    this.#state.dataset.level = level;
    fill(this.#flags, flagsIn(values), (flags) =>
      flags.map((f) => make(`b.${f.level}`, {}, f.label)),
    );
    const hasOptions = role.isWide && Boolean(signal?.isEcg);
    this.#options.hidden = !hasOptions;
    this.#options.querySelector("[name=gain]").hidden = !isCalibrated(signal);
    const about = [protocol, signal && `${signal.rate} Hz`];
    if (signal && !hasOptions) about.push(`${settings.speed} mm/s`);
    if (isCalibrated(signal) && !hasOptions) about.push(`${settings.gain} mm/mV`);
    // A low rate cannot carry every filter.
    if (signal?.filter && signal.filter !== filterName())
      about.push(`filter applied: ${signal.filter}`);
    setText(this.#about, about.filter(Boolean).join(" · "));
    this.#leads.hidden = !(signal?.channels.length > 1);
    const noun = signal?.isEcg ? "lead" : "channel";
    setText(this.#leads, `${channels.length} ${noun}${channels.length > 1 ? "s" : ""}`);
    this.#enlarge.hidden = role.isOnly;
    setText(this.#enlarge, role.isEnlarged ? "Show all" : "Enlarge");
  }

  #updateCommands({ isLost }, { commands, state }) {
    const op = state === "stopped" ? "start" : "stop";
    setText(this.#switch, capital(op));
    this.#switch.classList.toggle("primary", op === "start");
    Object.assign(this.#switch, { hidden: !commands.includes(op), disabled: isLost });
    Object.assign(this.#measure, {
      hidden: !commands.includes("ecm"),
      disabled: isLost || state === "ecm",
    });
  }

  #updateVerdict({ isLive, isWaiting }, device) {
    const { label, level, cause } = isLive ? device : { label: "Reading…", level: "plain" };
    this.#verdict.hidden = isLive ? device.isCurrent : !isWaiting;
    this.#verdict.dataset.level = level;
    fill(this.#verdict, [label, cause], () => [make("b", {}, label), cause && capital(cause)]);
  }
}
