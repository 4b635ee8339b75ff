// A device's numbers. One that is undefined or old is a dash.

import { fill, make } from "./dom.js";
import { DASH, SECOND } from "./format.js";
import { latest } from "./tape.js";
import { brokenLimit, limitsIn, numbersIn } from "./vocabulary.js";

/** The detector says when beats stop. This is for when it cannot, because its samples have. */
const BEAT_LASTS = 6 * SECOND;

/** Every value that the device has, and null for those that do not hold at the scene's time. */
export function currentValues({ time, isLive }, { track, isCurrent }) {
  const last = (items) => latest(items, isLive ? Infinity : time);
  const message = last(track.values);
  const since = last(track.gap.filter(endsRun))?.t_us ?? 0;
  const holds = isCurrent && message?.t_us >= since;
  const known = Object.entries((message ?? track.values[0])?.values ?? {});
  const blank = (value) => (typeof value === "boolean" ? false : null);
  const values = Object.fromEntries(
    known.map(([name, value]) => [name, holds ? value : blank(value)]),
  );
  if (track.signal?.isEcg && !("heart_rate" in values)) {
    const beat = last(track.beat);
    const isRecent = beat?.t_us > Math.max(time - BEAT_LASTS, since);
    values.heart_rate = isCurrent && isRecent ? beat.heart_rate : null;
  }
  return values;
}

const endsRun = (gap) => gap.missing === null;

function limitsText(values) {
  const { low, high } = limitsIn(values);
  return low === null && high === null ? "" : `${low ?? DASH} to ${high ?? DASH}`;
}

function tile({ name, label, unit, text, isAlarm }, kind) {
  return make(
    `div.tile${kind}${isAlarm ? ".alarm" : ""}`,
    { "data-name": name },
    make("div.name", {}, label, unit && make("small", {}, unit)),
    make(text === DASH ? "output.undefined" : "output", { "aria-live": "off" }, text),
  );
}

function detail({ name, label, unit, text }) {
  return make("span", { "data-name": name }, `${label} `, make("b", {}, text), unit && ` ${unit}`);
}

export function showNumbers(element, values) {
  const all = numbersIn(values);
  const csi = all.find(({ name }) => name === "csi");
  if (csi) Object.assign(csi, { unit: limitsText(values), isAlarm: Boolean(brokenLimit(values)) });
  element.hidden = !all.length;
  fill(element, all, () => {
    const large = all.filter(({ place }) => place !== "detail");
    const details = all.filter(({ place }) => place === "detail");
    const lead = large.find(({ place }) => place === "lead") ?? large[0];
    const others = large.filter((each) => each !== lead).map((each) => tile(each, ""));
    return [
      make(
        "div.tiles",
        {},
        lead && tile(lead, ".lead"),
        others.length && make("div.others", {}, ...others),
      ),
      details.length && make("div.details", {}, ...details.map(detail)),
    ];
  });
}
