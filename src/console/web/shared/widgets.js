// The small parts that every page is made of.

import { h } from "./dom.js";
import { capitalised, moment } from "./format.js";

/** @import { Child } from "./dom.js" */
/** @import { Environment } from "./types.js" */
/** @typedef {"neutral" | "info" | "good" | "warn" | "bad"} Tone */

/**
 * @param {string} label
 * @param {() => unknown} onclick
 * @param {"plain" | "primary" | "danger"} [look]
 */
export function button(label, onclick, look = "plain") {
  return h("button", { type: "button", class: `button ${look}`, onclick }, label);
}

/** @param {...Child} buttons */
export function actions(...buttons) {
  return h("div", { class: "actions" }, ...buttons);
}

/**
 * @param {string} label
 * @param {Tone} tone
 */
export function badge(label, tone) {
  return h("span", { class: `badge ${tone}` }, label);
}

/** @param {Environment} environment */
export function environmentBadge(environment) {
  return badge(capitalised(environment), environment === "live" ? "info" : "neutral");
}

/**
 * @param {Tone} tone
 * @param {string} title
 * @param {...Child} body
 */
export function banner(tone, title, ...body) {
  const role = tone === "bad" ? "alert" : "status";
  return h("div", { class: `banner ${tone}`, role }, h("strong", {}, title), h("p", {}, ...body));
}

/**
 * @param {{title: string, lead?: string, action?: Child}} heading
 * @param {...Child} body
 */
export function page({ title, lead, action }, ...body) {
  const text = h("div", {}, h("h1", { tabindex: -1 }, title), lead && h("p", { class: "muted" }, lead));
  return stack(h("header", { class: "heading" }, text, action), ...body);
}

/**
 * @param {{title: string, action?: Child}} heading
 * @param {...Child} body
 */
export function card({ title, action }, ...body) {
  return h("section", { class: "card" }, h("header", { class: "heading" }, h("h2", {}, title), action), ...body);
}

/** @param {...Child} children */
export function stack(...children) {
  return h("div", { class: "stack" }, ...children);
}

/** @param {...Child} children */
export function columns(...children) {
  return h("div", { class: "columns" }, ...children);
}

/**
 * A figure under its name.
 * @param {string} label
 * @param {Child} value
 * @param {...Child} rest
 */
export function stat(label, value, ...rest) {
  return h("section", { class: "card stat" }, h("h2", {}, label), h("p", { class: "figure" }, value), ...rest);
}

/**
 * Names and values; a missing value reads "Not given".
 * @param {Record<string, Child>} values
 */
export function facts(values) {
  const rows = Object.entries(values).map(([name, value]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value || muted("Not given"))),
  );
  return h("dl", { class: "facts" }, ...rows);
}

/** @param {...Child} children */
export function muted(...children) {
  return h("span", { class: "muted" }, ...children);
}

/**
 * A value with a quieter line below it.
 * @param {Child} main
 * @param {...Child} detail
 */
export function twoLines(main, ...detail) {
  return h("div", {}, h("div", {}, main), h("div", { class: "muted small" }, ...detail));
}

/** @param {string} text */
export function code(text) {
  return h("code", {}, text);
}

/**
 * An id on one line. Where it is cut short, a click still selects all of it.
 * @param {string} id
 */
export function identifier(id) {
  return h("code", { class: "identifier", title: id }, id);
}

/**
 * A state, and when it will end.
 * @param {string} status
 * @param {Tone} tone
 * @param {string | null} endsAt
 */
export function lifeBadge(status, tone, endsAt) {
  const label = badge(capitalised(status), tone);
  if (status !== "active" || !endsAt) return label;
  return twoLines(label, h("span", { class: "unbroken" }, "until ", moment(endsAt)));
}

/**
 * Links between the parts of one page.
 * @param {string} label
 * @param {{href: string, label: string, current: boolean}[]} links
 */
export function tabs(label, links) {
  const anchors = links.map((link) => h("a", { href: link.href, "aria-current": link.current && "page" }, link.label));
  return h("nav", { class: "tabs", "aria-label": label }, ...anchors);
}
