// Confirms an action in a corner of the page, and to screen readers.

import { h } from "./dom.js";

const SHOWN_MS = 5000;

/** @param {string} message */
export function toast(message) {
  const element = h("p", { class: "toast" }, message);
  document.getElementById("toasts")?.replaceChildren(element);
  setTimeout(() => element.remove(), SHOWN_MS);
}
