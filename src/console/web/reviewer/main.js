// The reviewers' console: checks the admin token, then draws the page that was asked for.

import { currentPath } from "../shared/address.js";
import { Api, ApiError } from "../shared/api.js";
import { auditLog } from "../shared/audit.js";
import { h } from "../shared/dom.js";
import { resumeDrafts } from "../shared/drafts.js";
import { frame, linkCount, notFound } from "../shared/frame.js";
import { startRouter } from "../shared/router.js";
import { currentToken } from "../shared/session.js";
import { page, twoLines } from "../shared/widgets.js";
import { tenantPath } from "./addresses.js";
import { CEILING_REQUESTS, ceilingRequestsPage } from "./ceiling-requests.js";
import { fleetFreezeBanner, fleetFreezeButton } from "./freeze.js";
import { UNKNOWN_HOLDS, holdsPage } from "./holds.js";
import { QUEUE, queuePage } from "./queue.js";
import { REVIEWER, expire, signInScreen, signOut } from "./sign-in.js";
import { tenantPage } from "./tenant.js";
import { tenantsPage } from "./tenants.js";

/** @import { List } from "../shared/types.js" */

/**
 * @param {Api} api
 * @param {string} path
 */
async function waiting(api, path) {
  /** @type {List<unknown>} */
  const { data, next_cursor } = await api.get(path);
  return linkCount(data.length, next_cursor !== null);
}

/** @param {Api} api */
function auditPage(api) {
  const lead = "Changes that concern every tenant, such as a freeze. Each tenant's own log is on its page.";
  return page({ title: "Audit log", lead }, auditLog(api, "/admin/v1/audit-events"));
}

/**
 * @param {Api} api
 * @param {string} section
 * @param {string[]} rest
 */
async function content(api, section, [first, second, third]) {
  if (section === "queue") return queuePage(api);
  if (section === "ceiling-requests") return ceilingRequestsPage(api, first);
  if (section === "audit") return auditPage(api);
  if (section === "holds") return holdsPage(api);
  if (section !== "tenants") return notFound();
  if (first !== "id" || !second) return tenantsPage(api, first);
  try {
    return tenantPage(api, await api.get(tenantPath(decodeURIComponent(second))), third);
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return notFound();
    throw error;
  }
}

async function screen() {
  const token = currentToken();
  if (!token) return signInScreen();

  const api = new Api(token, () => expire(token));
  const [declarations, requests, holds] = await Promise.all(
    [QUEUE, CEILING_REQUESTS, UNKNOWN_HOLDS].map((path) => waiting(api, path)),
  );
  resumeDrafts(REVIEWER);
  const [section, ...rest] = currentPath();
  const current = section || "queue";
  const links = [
    { path: "queue", label: "Review queue", count: declarations },
    { path: "ceiling-requests", label: "Ceiling requests", count: requests },
    { path: "tenants", label: "Tenants" },
    { path: "holds", label: "Unknown holds", count: holds },
    { path: "audit", label: "Audit log" },
  ];
  const toolbar = [twoLines(h("strong", {}, "Review console"), location.host), fleetFreezeButton(api)];
  const [freeze, shown] = await Promise.all([fleetFreezeBanner(api), content(api, current, rest)]);
  return frame({ links, current, toolbar, onSignOut: signOut }, freeze, shown);
}

startRouter(screen);
