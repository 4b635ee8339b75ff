// Where each channel goes on the paper, and at what scale. Lengths are the screen's pixels.

import { SECOND, number, unitName } from "./format.js";
import { settings } from "./settings.js";

const MILLIVOLTS = { nV: 1e-6, uV: 1e-3, µV: 1e-3, mV: 1, V: 1e3 };
const MM_PER_REM = 0.28;
const GUTTER_MM = 10;
const NAMES_REM = 6.3;
const MOST_IN_ONE_COLUMN = 6;
const HEADROOM_MM = 12;
/** How far down its lane an ECG rests. Most of it rises from there. */
const BASELINE = 0.62;
/** In turn, since a tall QRS reaches into the next lane and must not be read as that lead's. */
const ECG_INKS = ["ecg-trace", "ecg-other"];
const SURVEYED_ROWS = 1500;
const AUTO_GAINS = [10, 5, 2.5];
/** From the top of an R wave to the bottom of an S wave, in the chest leads of most adults. */
const LANE_MILLIVOLTS = 2.5;
/** A lead alone on its paper has no neighbour to keep from, but its R wave must not be cut off. */
const LONE_LANE_MILLIVOLTS = 1.8;

/** Unless the user has chosen one, the highest gain at which neighbouring leads keep apart. */
function gainFor(laneMm, rows) {
  if (settings.gain !== "auto") return settings.gain;
  const fits = (gain) => gain * (rows === 1 ? LONE_LANE_MILLIVOLTS : LANE_MILLIVOLTS) <= laneMm;
  return AUTO_GAINS.find(fits) ?? AUTO_GAINS.at(-1);
}

export const isCalibrated = (signal) => Boolean(signal?.isEcg && signal.unit in MILLIVOLTS);

/** Whether a signal's level means something, as a pressure's does, and not only its swing. */
export const hasScale = (signal) =>
  Boolean(signal && !signal.isEcg && !(signal.unit in MILLIVOLTS));

/** A millimetre is a whole number of pixels, which keeps the grid even and sharp. */
export function layOut({ width, height }, theme, signal, channels, position) {
  const mm = Math.max(2, Math.round(theme.rem * MM_PER_REM * settings.zoom));
  const count = channels.length > MOST_IN_ONE_COLUMN && !position.isStacked ? 2 : 1;
  const pitch = count > 1 ? Math.floor(width / count / (5 * mm)) * 5 * mm : width;
  const gutter = isCalibrated(signal) ? GUTTER_MM * mm : 0;
  // Stacked papers are too low for text over the trace, so all leave room for it on the left.
  const margin = Math.max(GUTTER_MM * mm, Math.round(NAMES_REM * theme.rem));
  const indent = position.isStacked ? margin : gutter;
  const rows = Math.ceil(channels.length / count);
  // Times are written below the lanes.
  const below = (position.isLast ? 1.1 : 0.1) * theme.rem;
  const gain = gainFor((height - below) / rows / mm, rows);
  // However low the lanes, the first has room for a millivolt at up to the usual gain.
  const headroom = HEADROOM_MM * Math.min(1, gain / AUTO_GAINS[0]) * mm;
  const lacking = gutter ? headroom - (BASELINE * (height - below)) / rows : 0;
  const above = Math.max(0.5 * theme.rem, lacking);
  const laneHeight = (height - above - below) / rows;
  const lanes = channels.map((name, place) => {
    const top = above + (place % rows) * laneHeight;
    const baseline = Math.round((top + laneHeight * (gutter ? BASELINE : 0.5)) / mm) * mm;
    const ink = signal.isEcg ? ECG_INKS[(place % rows) % 2] : "signal";
    return { name, column: Math.floor(place / rows), top, height: laneHeight, baseline, ink };
  });
  return {
    mm,
    gain,
    height,
    gutter,
    indent,
    lanes,
    lefts: Array.from({ length: count }, (_, column) => column * pitch + indent),
    width: Math.max(1, pitch - indent),
    perMicrosecond: (settings.speed * mm) / SECOND,
  };
}

/** Some of a channel's values, sorted. */
function survey(blocks, name) {
  const step = Math.ceil(blocks.reduce((sum, block) => sum + block.rows, 0) / SURVEYED_ROWS);
  const values = [];
  let skip = 0;
  for (const { channels, rows, data } of blocks) {
    const column = channels.indexOf(name);
    if (column < 0) continue;
    for (; skip < rows; skip += step) values.push(data[skip * channels.length + column]);
    skip -= rows;
  }
  return Float32Array.from(values).sort();
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 1.5, 2, 3, 5, 7.5, 10].find((factor) => factor * power >= value) * power;
}

/**
 * Sets each lane's `level`, the value at its baseline, and `perUnit`. An ECG in volts has the
 * chosen gain; any other signal is fitted to its lane. Returns whether anything changed.
 */
export function fitLanes({ lanes, mm, gain }, signal, blocks) {
  const isFixed = isCalibrated(signal);
  // A lower corner lets an offset stay for many seconds.
  const isCentred = signal.isEcg && parseFloat(settings.band) >= 0.5;
  const before = JSON.stringify(lanes);
  for (const lane of lanes) {
    const values = isFixed && isCentred ? [] : survey(blocks, lane.name);
    if (hasScale(signal)) {
      fitScale(lane, values);
      continue;
    }
    const median = values[values.length >> 1] ?? lane.level ?? 0;
    lane.level ??= 0;
    if (isFixed) lane.perUnit = gain * mm * MILLIVOLTS[signal.unit];
    else if (values.length || !lane.range) fitRange(lane, values, median, signal.unit);
    // Small changes are left alone, or the trace would never rest.
    const isAdrift = Math.abs(median - lane.level) * lane.perUnit > lane.height / 5;
    if (!isCentred && isAdrift) lane.level = median;
  }
  return JSON.stringify(lanes) !== before;
}

function fitRange(lane, values, median, unit) {
  const least = unit === "uV" ? 50 : 0;
  const reach = Math.max(least, median - (values[0] ?? 0), (values.at(-1) ?? 0) - median) || 1;
  if (!lane.range || reach > lane.range || reach < lane.range / 3)
    lane.range = roundUp(reach * 1.1);
  lane.perUnit = (0.48 * lane.height) / lane.range;
}

/** Gives a lane round ends that hold `values`. They stay until those leave or hardly fill them. */
function fitScale(lane, values) {
  const [least, most] = [values[0] ?? lane.low ?? 0, values.at(-1) ?? lane.high ?? 1];
  const fits = least >= lane.low && most <= lane.high;
  if (!fits || (most > least && most - least < (lane.high - lane.low) / 3)) {
    const reach = most - least || Math.abs(most) || 1;
    const power = 10 ** Math.floor(Math.log10(reach / 8));
    const step = [1, 2, 5, 10].find((factor) => factor * power >= reach / 8) * power;
    lane.low = Math.floor(least / step) * step;
    lane.high = (Math.floor(most / step) + 1) * step;
  }
  lane.level = (lane.low + lane.high) / 2;
  lane.perUnit = (0.92 * lane.height) / (lane.high - lane.low);
}

/** A fitted lane's range, and its unit. */
export function scaleParts(lane, signal) {
  const ends = () => [lane.low, lane.high].map((end) => Number(end.toPrecision(6))).join(" to ");
  return [hasScale(signal) ? ends() : `±${number(lane.range)}`, unitName(signal.unit)];
}

export function scaleText(lane, signal) {
  if (isCalibrated(signal)) return "";
  const range = scaleParts(lane, signal).join(" ");
  return signal.unit === "count" ? `Uncalibrated, ${range}` : range;
}

/** A height on a lane as a difference in its signal. */
export function heightText(pixels, lane, signal) {
  const amount = pixels / lane.perUnit;
  if (isCalibrated(signal)) return `${(amount * MILLIVOLTS[signal.unit]).toFixed(2)} mV`;
  return `${number(amount)} ${unitName(signal.unit)}`;
}
