// Choosing which of a device's channels are shown.

import { question } from "./dialogs.js";
import { make } from "./dom.js";

const SETS = [3, 6, 12];

/** Changes the set `hidden` as the user goes. One channel always stays. */
export function askForLeads({ channels, isEcg }, hidden) {
  const toggles = channels.map((name) => button(name, () => toggle(name)));
  const refresh = () => {
    toggles.forEach((each, place) =>
      each.setAttribute("aria-pressed", !hidden.has(channels[place])),
    );
  };
  const toggle = (name) => {
    const shown = channels.filter((each) => !hidden.has(each));
    if (!hidden.delete(name) && shown.length > 1) hidden.add(name);
    refresh();
  };
  const showFirst = (count) => {
    hidden.clear();
    channels.slice(count).forEach((name) => hidden.add(name));
    refresh();
  };
  const sets = SETS.filter((count) => isEcg && count <= channels.length).map((count) =>
    button(`${count} leads`, () => showFirst(count)),
  );
  refresh();
  const content = [
    sets.length && make("div.toggles.sets", {}, ...sets),
    make("div.toggles", {}, ...toggles),
  ];
  return question(isEcg ? "Leads" : "Channels", content, ["Done"]);
}

const button = (label, onclick) => make("button", { type: "button", onclick }, label);
