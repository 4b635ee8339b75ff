// What the page knows of the values that devices publish. Any other is shown under its own name.

import { DASH, number, words } from "./format.js";

const impedance = (code) => ({ 0: "<1", 11: ">10" })[code] ?? number(code);

/** `place` is "lead" for the large number, "detail" for small print, or "none". */
const NUMBERS = {
  csi: { label: "CSI", place: "lead", range: [0, 100] },
  heart_rate: {
    label: "Heart rate",
    unit: "/min",
    place: "lead",
    text: (n) => number(Math.round(n)),
  },
  bs: { label: "BS", unit: "%", range: [0, 100] },
  sqi: { label: "SQI", unit: "%", range: [0, 100] },
  emg: { label: "EMG", range: [0, 100] },
  impedance_black: { label: "Impedance black", place: "detail", text: impedance },
  impedance_white: { label: "white", place: "detail", text: impedance },
  battery_volts: { label: "Battery", unit: "V", place: "detail" },
  alarm_high: { place: "none" },
  alarm_low: { place: "none" },
  session_timer: { place: "none" },
};

const FLAGS = {
  electrode_alarm: { label: "Electrode alarm", level: "bad" },
  sqi_low: { label: "SQI low" },
  alarm_high_on: null,
  alarm_low_on: null,
};

const known = (table, name) => (Object.hasOwn(table, name) ? table[name] : {});

/** The numbers among `values`, each with its label, unit, place and text. */
export function numbersIn(values) {
  return Object.entries(values)
    .filter(([name, value]) => typeof value !== "boolean" && !Object.hasOwn(FLAGS, name))
    .map(([name, value]) => {
      const { text = number, ...kind } = known(NUMBERS, name);
      return { name, label: words(name), ...kind, text: value === null ? DASH : text(value) };
    })
    .filter(({ place }) => place !== "none");
}

/** The CSI limits that are switched on at the monitor. */
export function limitsIn(values) {
  const limit = (name) => (values[`${name}_on`] ? values[name] : null);
  return { low: limit("alarm_low"), high: limit("alarm_high") };
}

export function brokenLimit(values) {
  const { low, high } = limitsIn(values);
  if (!Number.isFinite(values.csi)) return null;
  if (high !== null && values.csi > high) return `CSI above ${high}`;
  return low !== null && values.csi < low ? `CSI below ${low}` : null;
}

/** What is raised, the gravest first. */
export function flagsIn(values) {
  const raised = Object.keys(values).filter((name) => values[name] === true && known(FLAGS, name));
  const flags = raised.map((name) => ({
    label: words(name),
    level: "warn",
    ...known(FLAGS, name),
  }));
  if (brokenLimit(values)) flags.push({ label: brokenLimit(values), level: "bad" });
  return flags.sort((a, b) => (b.level === "bad") - (a.level === "bad"));
}
