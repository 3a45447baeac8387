// The tenant's own freeze, and the operator's freeze of every tenant.

import { freezeBanner, freezeBanners, freezeButton, liftButton } from "../shared/freeze.js";
import { isAdministrator } from "./roles.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Freeze, Spend } from "../shared/types.js" */
/** @import { Context } from "./main.js" */

const FREEZE = "/v1/tenants/freeze";

/** @param {Context} context */
export function tenantFreezeButton({ api, me }) {
  if (!isAdministrator(me)) return null;
  return freezeButton(api, {
    path: FREEZE,
    label: "Freeze payments",
    text: "Every new live payment is refused until you lift the freeze. Reads and test keys keep working.",
    readers: "Your colleagues will read this.",
  });
}

/**
 * @param {Context} context
 * @param {Api} watcher Does not end the session when it is refused: nobody is interrupted by a check of the banner.
 */
export function tenantFreezeBanners({ api, me }, watcher) {
  async function fetchFreezes() {
    /** @type {Spend} */
    const { freeze } = await watcher.get("/v1/tenants/spend");
    if (freeze.by !== "operator" || !isAdministrator(me)) return [freeze];
    // The operator's freeze hides the tenant's own there.
    /** @type {Freeze} */
    const own = await watcher.get(FREEZE);
    return own.by === "tenant" ? [freeze, own] : [freeze];
  }
  return freezeBanners(fetchFreezes, (freeze) => {
    if (freeze.by === "operator") return freezeBanner("Your provider has frozen all live payments", freeze, null);
    const text = "Your keys can pay again. If one has leaked, revoke it first.";
    const lift = isAdministrator(me) && liftButton(api, FREEZE, text);
    return freezeBanner("Your organization has frozen its live payments", freeze, lift);
  });
}
