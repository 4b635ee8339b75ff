// One device. What it shows follows from what the device publishes, never from its protocol.

import { measureContact, switchDevice } from "./controls.js";
import { fill, make, setText } from "./dom.js";
import { capital } from "./format.js";
import { isCalibrated } from "./lanes.js";
import { showNumberGroups } from "./number-groups.js";
import { NumberTable } from "./number-table.js";
import { showNumbers } from "./numbers.js";
import { activeAlarms, currentReadings, raisedFlags } from "./readings.js";
import { autoGainText, filterName, settingSelect, settings } from "./settings.js";
import { SpectrogramStrip } from "./spectrogram-strip.js";
import { between } from "./time-order.js";
import { Torso, currentContact } from "./torso.js";
import { Trend } from "./trend.js";
import { Waveforms, waveformsOf } from "./waveforms.js";

const chips = (notices) => notices.map(({ label, level }) => make(`b.${level}`, {}, label));

export class Panel {
  #device = null;
  #trend = new Trend();
  #spectrogram = new SpectrogramStrip();
  #state = make("span.state");
  #flags = make("span.flags", { role: "status" });
  #alarms = make("div.flags.alarms", { role: "status", "aria-label": "Alarms" });
  #pacer = make("span.pacer", {}, "▲ Pacer");
  #about = make("small.about");
  #verdict = make("div.verdict", { role: "status", hidden: true });
  #numbers = make("div.numbers");
  #mainNumbers = make("div.main-numbers", { hidden: true });
  #table = new NumberTable();
  #options = make("div.options", {}, ...["speed", "gain", "band", "notch"].map(settingSelect));
  #leads = make("button", { onclick: () => this.waveforms.askForChannels() });
  #switch = make("button", { onclick: () => switchDevice(this.#device) });
  #measure = make(
    "button",
    { onclick: () => measureContact(() => this.#device) },
    "Check contact (ECM)",
  );
  #enlarge = make("button");
  #torso = new Torso(this.#measure);
  #side = make("div.side", {}, this.#numbers, this.#mainNumbers, this.#torso.element);

  constructor(name, { scroll, enlarge }) {
    this.waveforms = new Waveforms(scroll);
    this.#enlarge.onclick = enlarge;
    this.waveforms.element.append(this.#verdict);
    const bar = [
      this.#state,
      this.#flags,
      this.#pacer,
      this.#about,
      this.#options,
      this.#leads,
      this.#switch,
    ];
    const history = make("div.history", {}, this.#trend.element, this.#spectrogram.element);
    this.element = make(
      "section.panel",
      { "aria-label": name },
      make("div.bar", {}, make("h2", {}, name), ...bar, this.#enlarge),
      this.#alarms,
      make(
        "div.body",
        {},
        make("div.plots", {}, this.waveforms.element, history),
        this.#side,
      ),
      this.#table.element,
    );
  }

  /** Everything but the moving traces. `role` tells the panel's place on the board. */
  update(scene, device, look, role) {
    this.#device = device;
    const signals = waveformsOf(scene, device.track).flatMap(([, { signal }]) => signal ?? []);
    const readings = currentReadings(scene, device);
    const electrodes = currentContact(scene, device);
    const { classList } = this.element;
    classList.toggle("ecg", signals.length === 1 && signals[0].isEcg && !role.isMonitor);
    classList.toggle("monitor", role.isMonitor);
    classList.toggle("stale", scene.isLive && !device.isCurrent);
    this.#updateCommands(scene, device);
    this.#updateVerdict(scene, device);
    this.#updateNotices(device, readings, role);
    showNumbers(this.#numbers, role.isMonitor ? [] : readings);
    const lesser = showNumberGroups(this.#mainNumbers, role.isMonitor ? readings : []);
    this.#table.update(lesser, this.element, look.theme);
    this.#torso.update(electrodes, device.commands.includes("ecm"));
    this.#side.hidden = [...this.#side.children].every(({ hidden }) => hidden);
    const hasRoomForTrend = !role.isMonitor || role.isWide || !signals.length;
    const trended = readings.filter(({ wasDefined }) => wasDefined || !role.isMonitor);
    this.#trend.update(scene, device, hasRoomForTrend ? trended : [], look);
    this.#spectrogram.update(scene, device, look);
    const { waveforms } = this;
    waveforms.element.hidden = !signals.length && device.isCurrent && !this.#trend.element.hidden;
    const off = electrodes.filter(([, state]) => state === "off").map(([name]) => name);
    waveforms.arrange(scene, device, off, look);
    this.#updateBar(device, signals, role);
    const events = between(device.track.event, scene.time - waveforms.span, scene.time);
    this.#pacer.hidden = !events.some(({ name }) => name === "pacer");
  }

  /** A monitor always has a row for them, so that its traces do not move when an alarm begins. */
  #updateNotices(device, readings, { isMonitor }) {
    const [alarms, flags] = [activeAlarms(device), raisedFlags(readings)];
    fill(this.#flags, isMonitor ? [] : flags, chips);
    fill(this.#alarms, isMonitor ? [...alarms, ...flags] : alarms, chips);
    this.#alarms.hidden = !isMonitor && !alarms.length;
  }

  #updateBar({ protocol, label, level }, signals, role) {
    setText(this.#state, label);
    this.#state.dataset.level = level;
    const signal = signals[0]; // an ECG, if there is one
    const hasOptions = role.isWide && Boolean(signal?.isEcg);
    this.#options.hidden = !hasOptions;
    this.#options.querySelector("[name=gain]").hidden = !isCalibrated(signal);
    const { gain } = this.waveforms;
    setText(this.#options.querySelector("[value=auto]"), autoGainText(gain));
    const about = [protocol, signals.length === 1 && `${signal.rate} Hz`];
    if (signal && !hasOptions) about.push(`${settings.speed} mm/s`);
    if (isCalibrated(signal) && !hasOptions) about.push(`${gain} mm/mV`);
    // A low rate cannot carry every filter.
    if (signal?.filter && signal.filter !== filterName())
      about.push(`filter applied: ${signal.filter}`);
    setText(this.#about, about.filter(Boolean).join(" · "));
    setText(this.#leads, this.waveforms.choiceText);
    this.#leads.hidden = !this.waveforms.choiceText;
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
