// Questions, and short reports of what came of an action.

import { byId, make } from "./dom.js";
import { capital } from "./format.js";

let toastTimer;

export function toast(text, { isBad = false, seconds = isBad ? 10 : 4 } = {}) {
  const element = byId("toast");
  Object.assign(element, { textContent: capital(text), hidden: false });
  element.classList.toggle("bad", isBad);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), seconds * 1000);
}

/** An event handler that shows its failure, after `what` if that is given. */
export function reporting(action, what) {
  return async (...args) => {
    try {
      await action(...args);
    } catch (error) {
      toast(what ? `${what}: ${error.message}` : error.message, { isBad: true });
    }
  };
}

export const isAsking = () => byId("question").open;

/** Resolves to the label that was chosen, or to "" for Escape and Cancel. Enter is the first. */
export function question(title, content, labels) {
  const dialog = byId("question");
  const buttons = labels.map((label, place) =>
    make(
      place ? "button" : "button.primary",
      { value: label === "Cancel" ? "" : label, formNoValidate: place > 0 },
      label,
    ),
  );
  byId("question-title").textContent = title;
  dialog.querySelector(".content").replaceChildren(...content.filter(Boolean));
  dialog.querySelector(".choices").replaceChildren(...buttons);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}
