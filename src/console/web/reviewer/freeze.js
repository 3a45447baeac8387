// Freezing every tenant's live payments.

import { freezeBanner, freezeBanners, freezeButton, liftButton } from "../shared/freeze.js";

/** @import { Api } from "../shared/api.js" */

const FREEZE = "/admin/v1/freeze";

/** @param {Api} api */
export function fleetFreezeButton(api) {
  return freezeButton(api, {
    path: FREEZE,
    label: "Freeze all payments",
    text: "Every gateway refuses new live payments within five seconds. Reads and the sandbox keep working.",
    readers: "Every tenant will read this.",
    confirmation: "I mean to stop the live payments of every tenant.",
  });
}

/** @param {Api} api */
export function fleetFreezeBanner(api) {
  const text = "Live payments resume within five seconds, except for tenants that have frozen their own.";
  return freezeBanners(
    async () => [await api.get(FREEZE)],
    (freeze) => freezeBanner("Live payments are frozen for every tenant", freeze, liftButton(api, FREEZE, text)),
  );
}
