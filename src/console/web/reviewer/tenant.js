// One tenant: its standing, spend, ceilings, declaration, audit log and payments.

import { auditLog } from "../shared/audit.js";
import { HISTORY, spendCharts } from "../shared/charts.js";
import { dialogButton } from "../shared/dialog.js";
import { h } from "../shared/dom.js";
import { moment } from "../shared/format.js";
import { freezeBanner } from "../shared/freeze.js";
import { paymentList } from "../shared/payments.js";
import { ceilingFacts, declarationFacts, statusBadge } from "../shared/production.js";
import { spendBar } from "../shared/spend.js";
import { loaded } from "../shared/states.js";
import { actions, banner, card, code, columns, facts, muted, page, stack, tabs } from "../shared/widgets.js";
import { tenantLink, tenantPath } from "./addresses.js";
import { editCeilings } from "./ceilings.js";
import { decisionButtons } from "./decisions.js";
import { storageCard } from "./storage.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Spend, Tenant } from "../shared/types.js" */

/**
 * @param {Api} api
 * @param {Tenant} tenant
 * @param {string} [part]
 */
export function tenantPage(api, tenant, part) {
  const [path, link] = [tenantPath(tenant.id), tenantLink(tenant.id)];
  const showsPayments = part === "payments";
  return page(
    { title: tenant.name, action: actions(...decisionButtons(api, tenant)) },
    !tenant.active &&
      banner("bad", "This tenant is deactivated", "All of its requests are refused, in test and live."),
    tabs("Parts of this tenant", [
      { href: link, label: "Summary", current: !showsPayments },
      { href: `${link}/payments`, label: "Payments", current: showsPayments },
    ]),
    showsPayments
      ? paymentList({ api, path: `${path}/payments`, keysPath: `${path}/api-keys`, hasTestAndLive: true })
      : summary(api, tenant),
  );
}

/**
 * @param {Api} api
 * @param {Tenant} tenant
 */
function summary(api, tenant) {
  const path = tenantPath(tenant.id);
  const standing = facts({
    Status: statusBadge(tenant.status),
    ID: code(tenant.id),
    Reviewed: tenant.reviewedAt ? moment(tenant.reviewedAt) : muted("Not yet"),
    "Review notes": tenant.reviewNotes,
  });
  const edit = dialogButton("edit-ceilings", "Edit ceilings", () => editCeilings(api, tenant));
  return stack(
    loaded(() => api.get(`${path}/spend?${HISTORY}`), figures),
    columns(
      card({ title: "Production access" }, standing),
      card({ title: "Ceilings", action: edit }, ceilingFacts(tenant.ceiling)),
    ),
    tenant.declaration && card({ title: "Declaration" }, declarationFacts(tenant.declaration, tenant.declaredAt)),
    loaded(() => api.get(`${path}/storage`), storageCard),
    h("h2", {}, "Audit log"),
    auditLog(api, `${path}/audit-events`),
  );
}

/** @param {Spend} spend */
function figures(spend) {
  const { daily, monthly, freeze } = spend;
  return stack(
    freeze.by === "tenant" && freezeBanner("This tenant has frozen its live payments", freeze, null),
    columns(spendBar("Today", daily), spendBar("This month", monthly)),
    spendCharts(spend),
  );
}
