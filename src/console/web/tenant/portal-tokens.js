// The portal tokens that a tenant's servers have made for its customers.

import { withQuery } from "../shared/address.js";
import { dialogButton, formDialog } from "../shared/dialog.js";
import { isolated } from "../shared/dom.js";
import { filtered } from "../shared/filters.js";
import { moment } from "../shared/format.js";
import { pagedList, table } from "../shared/list.js";
import { redraw } from "../shared/router.js";
import { empty } from "../shared/states.js";
import { toast } from "../shared/toast.js";
import { actions, environmentBadge, identifier, lifeBadge, twoLines } from "../shared/widgets.js";
import { mayManage } from "./roles.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Column } from "../shared/list.js" */
/** @import { PortalToken } from "../shared/types.js" */
/** @import { Context } from "./main.js" */

const TOKENS = "/v1/portal-tokens";

/** @param {Context} context */
export function portalTokens({ api, me }) {
  /** @param {PortalToken} token */
  const buttons = (token) =>
    token.status === "active" &&
    mayManage(me, token.environment) &&
    actions(dialogButton(`revoke-${token.id}`, "Revoke", () => revoke(api, token)));
  /** @type {Column<PortalToken>[]} */
  const columns = [
    { title: "Customer", cell: (token) => twoLines(token.customer_reference, identifier(token.id)) },
    { title: "Environment", cell: (token) => environmentBadge(token.environment) },
    { title: "Scopes", cell: (token) => token.scopes.join(", ") },
    {
      title: "Status",
      cell: ({ status, expires_at }) => lifeBadge(status, status === "active" ? "good" : "neutral", expires_at),
    },
    { title: "Created", cell: (token) => moment(token.created_at) },
    { title: "Actions", kind: "buttons", cell: buttons },
  ];
  return filtered([{ name: "customer_reference", label: "Customer reference" }], (chosen, isFiltered) =>
    pagedList({
      api,
      path: withQuery(TOKENS, chosen),
      draw: (/** @type {PortalToken[]} */ tokens) => table(columns, tokens),
      whenEmpty: isFiltered
        ? empty("This customer has no portal tokens", "Give the whole reference. Expired tokens are not listed.")
        : empty("No portal tokens", "Your servers make these for your customers. Each is listed until it expires."),
    }),
  );
}

/**
 * @param {Api} api
 * @param {PortalToken} token
 */
function revoke(api, token) {
  formDialog({
    title: `Revoke the portal token of ${isolated(token.customer_reference)}`,
    text: "The very next request with it is refused. The customer's other tokens keep working.",
    submit: "Revoke",
    danger: true,
    onSubmit: async () => {
      await api.send("DELETE", `${TOKENS}/${token.id}`);
      toast("The portal token is revoked");
      await redraw();
    },
  });
}
