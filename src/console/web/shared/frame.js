// What surrounds a page: the sidebar once signed in, a lone panel before.

import { h } from "./dom.js";
import { empty } from "./states.js";
import { button, page } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @typedef {{path: string, label: string, count?: string}} Link */

/**
 * @param {object} parts
 * @param {Link[]} parts.links
 * @param {string} parts.current The path of the link to mark.
 * @param {Child[]} parts.toolbar
 * @param {() => void} parts.onSignOut
 * @param {...Child} content
 */
export function frame({ links, current, toolbar, onSignOut }, ...content) {
  const anchors = links.map(({ path, label, count }) =>
    h(
      "a",
      { href: `#/${path}`, "aria-current": path === current && "page" },
      label,
      count && h("span", { class: "count" }, count),
    ),
  );
  return h(
    "div",
    { class: "frame" },
    h(
      "div",
      { class: "sidebar" },
      brand(),
      menuButton(),
      h("nav", { "aria-label": "Main" }, ...anchors),
      button("Sign out", onSignOut),
    ),
    h("header", { class: "toolbar" }, ...toolbar),
    h("main", { class: "stack" }, ...content),
  );
}

/**
 * @param {string} title
 * @param {...Child} body
 */
export function lonePanel(title, ...body) {
  return h("main", { class: "lone" }, brand(), h("div", { class: "card" }, page({ title }, ...body)));
}

export function notFound() {
  return page({ title: "Page not found" }, empty("Nothing is at this address", "Choose a page from the menu."));
}

/**
 * The number beside a link, from the first page of a list.
 * @param {number} found
 * @param {boolean} more
 */
export function linkCount(found, more) {
  return found > 0 ? `${found}${more ? "+" : ""}` : undefined;
}

/** Opens the links on a narrow screen; a wide one hides the button and always shows them. */
function menuButton() {
  const element = h("button", { class: "button menu", "aria-expanded": "false" }, "Menu");
  element.addEventListener("click", () => {
    element.ariaExpanded = String(element.ariaExpanded !== "true");
  });
  return element;
}

function brand() {
  return h("div", { class: "brand" }, h("img", { src: "/console/shared/logo.svg", alt: "" }), "Tollgate");
}
