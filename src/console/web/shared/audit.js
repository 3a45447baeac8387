// A tenant's audit log, as both consoles show it.

import { h } from "./dom.js";
import { moment } from "./format.js";
import { pagedList, table } from "./list.js";
import { empty } from "./states.js";
import { code, twoLines } from "./widgets.js";

/** @import { Api } from "./api.js" */
/** @import { Column } from "./list.js" */
/** @import { AuditEvent } from "./types.js" */

/** @type {Column<AuditEvent>[]} */
const COLUMNS = [
  { title: "Action", cell: ({ action, target }) => twoLines(action, target && code(target)) },
  { title: "By", cell: ({ actor }) => twoLines(actor.id, actor.type.replaceAll("_", " ")) },
  { title: "Details", cell: ({ details }) => detailLines(details ?? {}) },
  { title: "When", cell: ({ at }) => moment(at) },
];

/**
 * @param {Api} api
 * @param {string} path
 */
export function auditLog(api, path) {
  return pagedList({
    api,
    path,
    draw: (/** @type {AuditEvent[]} */ events) => table(COLUMNS, events),
    whenEmpty: empty("Nothing has happened yet", "Every change to the organization is recorded here."),
  });
}

/** @param {Record<string, unknown>} details */
function detailLines(details) {
  const lines = Object.entries(details)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`);
  return lines.length > 0 && h("div", { class: "muted small prose" }, lines.join("\n"));
}
