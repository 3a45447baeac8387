// Declarations that wait for a decision.

import { h } from "../shared/dom.js";
import { pagedList } from "../shared/list.js";
import { declarationFacts } from "../shared/production.js";
import { empty } from "../shared/states.js";
import { actions, card, page, stack } from "../shared/widgets.js";
import { tenantLink } from "./addresses.js";
import { decisionButtons } from "./decisions.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Tenant } from "../shared/types.js" */

export const QUEUE = "/admin/v1/tenants?status=declaration_pending";

/** @param {Api} api */
export function queuePage(api) {
  return page(
    { title: "Review queue", lead: "Declarations waiting for a decision, oldest first." },
    pagedList({
      api,
      path: QUEUE,
      draw: (/** @type {Tenant[]} */ tenants) => stack(...tenants.map((tenant) => application(api, tenant))),
      whenEmpty: empty("The queue is empty", "New declarations appear here."),
    }),
  );
}

/**
 * @param {Api} api
 * @param {Tenant} tenant
 */
function application(api, tenant) {
  return card(
    { title: tenant.name, action: h("a", { href: tenantLink(tenant.id) }, "History and ceilings") },
    tenant.declaration && declarationFacts(tenant.declaration, tenant.declaredAt),
    actions(...decisionButtons(api, tenant)),
  );
}
