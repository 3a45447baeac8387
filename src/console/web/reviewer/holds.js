// Payments whose outcome the gateway never learned, and the two ways to resolve one.

import { formDialog } from "../shared/dialog.js";
import { fill, h } from "../shared/dom.js";
import { dollars, moment } from "../shared/format.js";
import { pagedList, table } from "../shared/list.js";
import { redraw } from "../shared/router.js";
import { empty } from "../shared/states.js";
import { toast } from "../shared/toast.js";
import { actions, button, code, environmentBadge, identifier, page, twoLines } from "../shared/widgets.js";
import { tenantLink, tenantPath } from "./addresses.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Column } from "../shared/list.js" */
/** @import { Hold, Tenant } from "../shared/types.js" */

export const UNKNOWN_HOLDS = "/admin/v1/holds";

const RESOLUTIONS = {
  release: {
    verb: "Release",
    done: "Hold released",
    text: "Only if the upstream shows that the money did not move. It stops counting, and a retry is sent anew.",
  },
  commit: {
    verb: "Commit",
    done: "Hold committed",
    text: "The upstream shows that the money moved. The amount stays counted, and a retry is not sent.",
  },
};

/** @param {Api} api */
export function holdsPage(api) {
  const tenant = tenantLinks(api);
  /** @type {Column<Hold>[]} */
  const columns = [
    { title: "Request", cell: (hold) => twoLines(hold.route, code(hold.request_id)) },
    { title: "Tenant", cell: (hold) => tenant(hold.tenant_id) },
    { title: "Mode", cell: (hold) => environmentBadge(hold.environment) },
    { title: "Amount", kind: "number", cell: (hold) => dollars(hold.amount) },
    { title: "Sent", cell: (hold) => moment(hold.created_at) },
    {
      title: "Actions",
      kind: "buttons",
      cell: (hold) => actions(resolve(api, hold, "release"), resolve(api, hold, "commit")),
    },
  ];
  return page(
    {
      title: "Unknown holds",
      lead: "The money may have moved. Look up each request ID at the upstream, then resolve it.",
    },
    pagedList({
      api,
      path: UNKNOWN_HOLDS,
      draw: (/** @type {Hold[]} */ holds) => table(columns, holds),
      whenEmpty: empty("No unknown holds", "Every payment has a known outcome."),
    }),
  );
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

/**
 * @param {Api} api
 * @param {Hold} hold
 * @param {keyof typeof RESOLUTIONS} resolution
 */
function resolve(api, hold, resolution) {
  const { verb, done, text } = RESOLUTIONS[resolution];
  return button(verb, () =>
    formDialog({
      title: `${verb} ${dollars(hold.amount)}`,
      text,
      submit: verb,
      danger: resolution === "release",
      onSubmit: async () => {
        await api.post(`${tenantPath(hold.tenant_id)}/holds/${hold.id}/${resolution}`);
        toast(done);
        await redraw();
      },
    }),
  );
}
