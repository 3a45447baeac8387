// What a part of a page shows while it loads, when it fails and when it has nothing.

import { messageOf } from "./api.js";
import { fill, h } from "./dom.js";
import { button } from "./widgets.js";

/** @import { Child } from "./dom.js" */

export function loading() {
  return h("div", { class: "state loading", role: "status" }, "Loading…");
}

/**
 * @param {string} title
 * @param {string} text
 */
export function empty(title, text) {
  return h("div", { class: "state" }, h("strong", {}, title), h("p", { class: "muted" }, text));
}

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function failure(error, retry) {
  return h(
    "div",
    { class: "state", role: "alert" },
    h("strong", {}, "This could not be loaded"),
    h("p", { class: "muted" }, messageOf(error)),
    button("Try again", retry),
  );
}

/**
 * A region that fetches its data and then draws it. With `everyMs` it keeps fetching while it is on screen, and draws
 * again only when the data has changed, so that focus and selection survive.
 * @template T
 * @param {() => Promise<T>} fetchData
 * @param {(data: T) => Child} draw
 * @param {{everyMs?: number}} [options]
 */
export function loaded(fetchData, draw, { everyMs } = {}) {
  const region = h("div");
  let drawn = "";

  async function update() {
    try {
      const data = await fetchData();
      const snapshot = JSON.stringify(data);
      if (snapshot !== drawn) fill(region, draw(data));
      drawn = snapshot;
      if (everyMs) setTimeout(poll, everyMs);
    } catch (error) {
      fill(region, failure(error, start));
    }
  }

  function poll() {
    if (!region.isConnected) return;
    if (document.hidden) setTimeout(poll, everyMs);
    else void update();
  }

  function start() {
    drawn = "";
    fill(region, loading());
    void update();
  }

  start();
  return region;
}
