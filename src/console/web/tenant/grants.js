// Agents' requests to pay: approve, deny, revoke, or grant without being asked.

import { dialogButton, formDialog } from "../shared/dialog.js";
import { selectField, textField } from "../shared/fields.js";
import { dollars, moment } from "../shared/format.js";
import { pagedList, table } from "../shared/list.js";
import { redraw } from "../shared/router.js";
import { empty } from "../shared/states.js";
import { toast } from "../shared/toast.js";
import { actions, environmentBadge, lifeBadge, muted, page, twoLines } from "../shared/widgets.js";
import { isAdministrator } from "./roles.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Column } from "../shared/list.js" */
/** @import { Grant } from "../shared/types.js" */
/** @import { Tone } from "../shared/widgets.js" */
/** @import { Context } from "./main.js" */

const GRANTS = "/v1/organization/scopes";

/** @type {Partial<Record<Grant["status"], Tone>>} */
const TONES = { pending: "warn", active: "good", denied: "bad" };

/** @param {Context} context */
export function grantsPage(context) {
  const { api, me } = context;
  const mayDecide = isAdministrator(me);
  /** @type {Column<Grant>[]} */
  const columns = [
    { title: "Agent", cell: (grant) => twoLines(grant.agent_id, grant.purpose) },
    {
      title: "Up to",
      kind: "number",
      cell: ({ max_amount: max }) => (max === null ? muted("Any amount") : dollars(max)),
    },
    { title: "Environment", cell: (grant) => environmentBadge(grant.environment) },
    { title: "Status", cell: ({ status, expires_at }) => lifeBadge(status, TONES[status] ?? "neutral", expires_at) },
    { title: "Created", cell: (grant) => moment(grant.created_at) },
    { title: "Actions", kind: "buttons", cell: (grant) => mayDecide && buttonsFor(api, grant) },
  ];
  return page(
    {
      title: "Agent grants",
      lead: "A grant lets an agent make one payment. Without one, it cannot pay.",
      action: mayDecide && dialogButton("grant", "Grant a payment", () => grantDirectly(context), "primary"),
    },
    pagedList({
      api,
      path: GRANTS,
      draw: (/** @type {Grant[]} */ grants) => table(columns, grants),
      whenEmpty: empty("No requests yet", "When an agent asks to pay, you decide here."),
    }),
  );
}

/**
 * @param {Api} api
 * @param {Grant} grant
 */
function buttonsFor(api, grant) {
  const path = `${GRANTS}/${grant.id}`;
  const amount = grant.max_amount === null ? "any amount" : `up to ${dollars(grant.max_amount)}`;
  /**
   * @param {string} verb
   * @param {string} done
   * @param {() => Promise<unknown>} act
   */
  const confirmed = (verb, done, act) =>
    dialogButton(`${verb}-${grant.id}`, verb, () =>
      formDialog({
        title: `${verb} the grant for ${grant.agent_id}`,
        text: `One ${grant.environment} payment of ${amount}. Purpose: ${grant.purpose}`,
        submit: verb,
        danger: verb !== "Approve",
        onSubmit: async () => {
          await act();
          toast(done);
          await redraw();
        },
      }),
    );
  if (grant.status === "active") return actions(confirmed("Revoke", "Grant revoked", () => api.send("DELETE", path)));
  if (grant.status !== "pending") return null;
  return actions(
    confirmed("Deny", "Request denied", () => api.post(`${path}/decide`, { decision: "deny" })),
    confirmed("Approve", "Request approved", () => api.post(`${path}/decide`, { decision: "approve" })),
  );
}

/** @param {Context} context */
function grantDirectly({ api, environment }) {
  formDialog({
    title: `Grant a ${environment} payment`,
    text: "The agent can make one payment before the grant ends.",
    fields: [
      textField({ name: "agent_id", label: "Agent ID" }),
      textField({ name: "purpose", label: "Purpose" }),
      textField({ name: "max_amount", label: "Largest amount in dollars", optional: true, inputmode: "decimal" }),
      selectField({ name: "duration_minutes", label: "Ends", value: "15" }, [
        ["5", "In 5 minutes"],
        ["15", "In 15 minutes"],
        ["60", "In an hour"],
      ]),
    ],
    submit: "Grant",
    onSubmit: async (entries) => {
      await api.post(GRANTS, {
        scope: "treasury",
        agent_id: entries.required("agent_id"),
        purpose: entries.required("purpose"),
        max_amount: entries.dollars("max_amount"),
        duration_minutes: Number(entries.text("duration_minutes")),
      });
      toast("Payment granted");
      await redraw();
    },
  });
}
