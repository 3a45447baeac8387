// Live spend: a bar for each ceiling, and a chart by day.

import { h } from "./dom.js";
import { dollars, moment, utcDay } from "./format.js";
import { table } from "./list.js";
import { empty } from "./states.js";
import { card, muted, stat } from "./widgets.js";

/** @import { DaySpend, SpendWindow } from "./types.js" */

/** The share of a ceiling at which the gateway warns the operator. */
const NEARLY_FULL = 0.8;

/**
 * @param {string} label
 * @param {SpendWindow} window
 */
export function spendBar(label, { used, limit, resets_at }) {
  const figure = h("span", {}, dollars(used), muted(limit === null ? " with no ceiling" : ` of ${dollars(limit)}`));
  const caption = h("p", { class: "muted small" }, "Resets ", moment(resets_at));
  return stat(label, figure, limit !== null && meter(label, used, limit), caption);
}

/**
 * @param {string} label
 * @param {number} used
 * @param {number} limit
 */
function meter(label, used, limit) {
  const share = used >= limit ? 1 : used / limit;
  const tone = share === 1 ? "bad" : share >= NEARLY_FULL ? "warn" : "";
  const attributes = {
    class: `meter ${tone}`,
    role: "meter",
    "aria-label": label,
    "aria-valuemin": 0,
    "aria-valuemax": limit,
    "aria-valuenow": Math.min(used, limit),
    "aria-valuetext": `${dollars(used)} of ${dollars(limit)}`,
  };
  return h("div", attributes, sized(h("div"), share));
}

/**
 * @param {DaySpend[]} days Oldest first.
 * @param {number | null} limit The daily ceiling.
 */
export function spendChart(days, limit) {
  const title = `Last ${days.length} days`;
  const spent = days.filter((day) => day.used > 0);
  if (spent.length === 0) {
    return card({ title }, empty("No live payments yet", "Test payments count against no ceiling and are not shown."));
  }
  const peak = Math.max(...spent.map((day) => day.used));
  // A ceiling far above the spend would flatten every column.
  const line = limit !== null && limit <= peak * 10 ? limit : null;
  const top = Math.max(peak, line ?? 0);
  const bars = days.map(({ date, used }) =>
    h("div", { class: "day", title: `${utcDay(date)}: ${dollars(used)}` }, used > 0 && sized(h("div"), used / top)),
  );
  const ruleLabel = line === null ? `Highest day ${dollars(peak)}` : `Daily ceiling ${dollars(line)}`;
  const rule = sized(h("div", { class: "rule" }, h("span", {}, ruleLabel)), (line ?? peak) / top);
  const ticks = [days[0], days[Math.floor(days.length / 2)], days.at(-1)];
  return card(
    { title },
    h("div", { class: "chart", role: "img", "aria-label": `Spend by day, at most ${dollars(peak)}` }, ...bars, rule),
    h("div", { class: "axis muted small" }, ...ticks.map((day) => day && h("span", {}, utcDay(day.date)))),
    h("details", {}, h("summary", {}, "Show as a table"), dayTable(spent)),
  );
}

/** @param {DaySpend[]} days */
function dayTable(days) {
  return table(
    [
      { title: "Day (UTC)", cell: (day) => utcDay(day.date) },
      { title: "Spent", kind: "number", cell: (day) => dollars(day.used) },
    ],
    [...days].reverse(),
  );
}

/**
 * The content security policy forbids `style` attributes, but not the style object.
 * @param {HTMLElement} element
 * @param {number} share
 */
function sized(element, share) {
  element.style.setProperty("--share", `${share * 100}%`);
  return element;
}
