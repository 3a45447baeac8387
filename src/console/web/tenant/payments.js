// The payments and refusals of the environment that is chosen.

import { paymentList } from "../shared/payments.js";
import { redraw } from "../shared/router.js";
import { empty } from "../shared/states.js";
import { button, page } from "../shared/widgets.js";
import { chooseEnvironment, liveIsOpen } from "./environment.js";

/** @import { Context } from "./main.js" */

/** @param {Context} context */
export function paymentsPage({ api, me, environment }) {
  const other = environment === "live" ? "test" : "live";

  function lookInOther() {
    chooseEnvironment(other);
    return redraw();
  }

  /** @param {boolean} isFiltered */
  function whenEmpty(isFiltered) {
    const title = isFiltered ? `No ${environment} payment matches` : `No ${environment} payments yet`;
    const element = empty(title, "Test and live payments are listed separately. The last 1,000 refusals are kept.");
    if (liveIsOpen(me)) element.append(button(`Look in ${other}`, lookInOther));
    return element;
  }

  return page(
    { title: "Payments", lead: `Your ${environment} payments, newest first, and why any was refused.` },
    paymentList({ api, path: "/v1/tenants/payments", keysPath: `/v1/api-keys?environment=${environment}`, whenEmpty }),
  );
}
