// Payments whose outcome the gateway never learned, to be resolved one by one or many at once.

import { withQuery } from "../shared/address.js";
import { dialogButton } from "../shared/dialog.js";
import { fill, h } from "../shared/dom.js";
import { filtered } from "../shared/filters.js";
import { count, dollars, moment } from "../shared/format.js";
import { pagedList, table } from "../shared/list.js";
import { empty } from "../shared/states.js";
import { actions, button, code, environmentBadge, identifier, page, stack, twoLines } from "../shared/widgets.js";
import { tenantLink, tenantPath } from "./addresses.js";
import { VERDICTS, resolveHolds, totalOf } from "./resolving.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Column } from "../shared/list.js" */
/** @import { Hold, Tenant } from "../shared/types.js" */

export const UNKNOWN_HOLDS = "/admin/v1/holds";

const FILTERS = [
  { name: "request_id", label: "Request ID" },
  { name: "tenant", label: "Tenant ID" },
];

/** @param {Api} api */
export function holdsPage(api) {
  const tenant = tenantLinks(api);
  return page(
    {
      title: "Unknown holds",
      lead: "The money may have moved. Look up each request ID at the upstream, then resolve it.",
    },
    filtered(FILTERS, (chosen, isFiltered) => {
      /** @type {Set<Hold>} It lasts while further pages are shown, and no hold that is out of sight is in it. */
      const selected = new Set();
      return pagedList({
        api,
        path: withQuery(UNKNOWN_HOLDS, chosen),
        draw: (/** @type {Hold[]} */ holds) => holdsTable(api, holds, selected, tenant),
        whenEmpty: isFiltered
          ? empty("No unknown hold matches", "Give the whole ID.")
          : empty("No unknown holds", "Every payment has a known outcome."),
      });
    }),
  );
}

/**
 * @param {Api} api
 * @param {Hold[]} holds
 * @param {Set<Hold>} selected
 * @param {(id: string) => HTMLElement} tenant
 */
function holdsTable(api, holds, selected, tenant) {
  const boxes = new Map(holds.map((hold) => [hold, box(`Select ${hold.request_id}`, [hold])]));
  const all = box("Select all shown", holds);
  const summary = h("span", { class: "muted", role: "status" });
  const buttons = VERDICTS.map((verdict) =>
    button(`${verdict.verb} selected`, () => resolveHolds(api, [...selected], verdict)),
  );

  /**
   * @param {string} label
   * @param {Hold[]} covered
   */
  function box(label, covered) {
    const input = h("input", { type: "checkbox", "aria-label": label });
    input.addEventListener("change", () => {
      for (const hold of covered) selected[input.checked ? "add" : "delete"](hold);
      showSelection();
    });
    return input;
  }

  function showSelection() {
    for (const [hold, input] of boxes) input.checked = selected.has(hold);
    all.checked = selected.size === holds.length;
    all.indeterminate = selected.size > 0 && !all.checked;
    for (const element of buttons) element.disabled = selected.size === 0;
    fill(summary, selected.size > 0 && `${count(selected.size)} selected, ${dollars(totalOf([...selected]))}`);
  }

  /** @param {Hold} hold */
  const ownButtons = (hold) =>
    VERDICTS.map((verdict) =>
      dialogButton(`${verdict.name}-${hold.id}`, verdict.verb, () => resolveHolds(api, [hold], verdict)),
    );
  /** @param {Hold} hold */
  const request = (hold) =>
    h("div", { class: "selectable" }, boxes.get(hold), twoLines(hold.route, code(hold.request_id)));
  /** @type {Column<Hold>[]} */
  const columns = [
    { title: "Request", cell: request },
    { title: "Tenant", cell: (hold) => tenant(hold.tenant_id) },
    { title: "Environment", cell: (hold) => environmentBadge(hold.environment) },
    { title: "Amount", kind: "number", cell: (hold) => dollars(hold.amount) },
    { title: "Sent", cell: (hold) => moment(hold.created_at) },
    { title: "Actions", kind: "buttons", cell: (hold) => actions(...ownButtons(hold)) },
  ];
  showSelection();
  const selectAll = h("label", { class: "selectable" }, all, "Select all shown");
  const bar = h("div", { class: "heading selection" }, selectAll, actions(summary, ...buttons));
  return stack(bar, table(columns, holds));
}

/**
 * Makes links that show a tenant's id until its name has been fetched, once for each tenant.
 * @param {Api} api
 */
function tenantLinks(api) {
  /** @type {Map<string, Promise<Tenant | null>>} */
  const fetched = new Map();
  return (/** @type {string} */ id) => {
    const link = h("a", { href: tenantLink(id) }, identifier(id));
    const tenant = fetched.get(id) ?? api.get(tenantPath(id)).catch(() => null);
    fetched.set(id, tenant);
    void tenant.then((found) => found && fill(link, found.name));
    return link;
  };
}
