// @ts-check
// The main numbers of a monitor, large beside its traces.

import { fill, make } from "./dom.js";
import { DASH } from "./format.js";
import { brokenLimit, isShownNumber } from "./readings.js";

/**
 * @import { Reading } from "./types.js"
 * @typedef {{title: string, unit: string, members: Reading[]}} Group
 */

const MOST_LARGE_GROUPS = 8;

/**
 * Shows the main numbers, and returns the others for the table, the most important first.
 * A number that has never had a value is left out: its module is absent.
 * @param {HTMLElement} large
 * @param {Reading[]} readings
 */
export function showNumberGroups(large, readings) {
  const numbers = readings.filter((each) => isShownNumber(each) && each.wasDefined);
  const main = grouped(numbers.filter(({ display }) => display === "main"));
  const chosen = main.slice(0, MOST_LARGE_GROUPS);
  const inLarge = new Set(chosen.flatMap(({ members }) => members));
  const others = grouped(numbers.filter((each) => !inLarge.has(each)));
  const inOrder = others.flatMap(({ members }) => members);
  large.hidden = !chosen.length;
  fill(large, chosen, () => chosen.map(tile));
  return ["main", "normal", "detail"].flatMap((kind) =>
    inOrder.filter(({ display }) => display === kind),
  );
}

/**
 * Gathers the numbers of each group. One without a group is a group of its own, with no title.
 * @param {Reading[]} numbers
 * @returns {Group[]}
 */
function grouped(numbers) {
  /** @type {Map<string | Reading, Reading[]>} */
  const groups = new Map();
  for (const each of numbers) {
    groups.set(each.group || each, [...(groups.get(each.group || each) ?? []), each]);
  }
  return [...groups.values()].map((members) => ({
    title: members.length > 1 ? members[0].group : "",
    unit: members.every(({ unit }) => unit === members[0].unit) ? members[0].unit : "",
    members,
  }));
}

/** @type {(reading: Reading, group: Group) => string} */
const shortLabel = ({ label }, { title }) =>
  title && label.startsWith(`${title} `) ? label.slice(title.length + 1) : label;

/** @param {Reading} reading */
export function figure(reading) {
  const state = brokenLimit(reading) ? ".alarm" : reading.text === DASH ? ".undefined" : "";
  return make(`output${state}`, { "aria-live": "off" }, reading.text);
}

/** @param {Group} group */
function tile(group) {
  const { title, unit, members } = group;
  const cells = members.map((each) => {
    const caption = [title && shortLabel(each, group), !unit && each.unit].filter(Boolean);
    const below = caption.length > 0 && make("small", {}, caption.join(" "));
    return make("div", { "data-name": each.name }, figure(each), below);
  });
  return make(
    title ? "div.group.several" : "div.group",
    {},
    make("div.name", {}, title || members[0].label, make("small", {}, unit)),
    make("div.cells", {}, ...cells),
  );
}
