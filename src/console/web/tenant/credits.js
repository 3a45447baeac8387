// The credit balance and its ledger.

import { capitalised, count, moment } from "../shared/format.js";
import { pagedList, table } from "../shared/list.js";
import { empty, loaded } from "../shared/states.js";
import { code, columns, page, stat } from "../shared/widgets.js";

/** @import { Column } from "../shared/list.js" */
/** @import { CreditEntry, Credits } from "../shared/types.js" */
/** @import { Context } from "./main.js" */

/** @type {Column<CreditEntry>[]} */
const COLUMNS = [
  { title: "Entry", cell: (entry) => capitalised(entry.type) },
  { title: "For", cell: ({ note, request_id }) => note || (request_id && code(request_id)) },
  { title: "When", cell: (entry) => moment(entry.at) },
  { title: "Credits", kind: "number", cell: ({ amount }) => `${amount < 0 ? "−" : "+"}${count(Math.abs(amount))}` },
];

/** @param {Context} context */
export function creditsPage({ api }) {
  return page(
    { title: "Credits", lead: "Metered calls are paid for in credits. A call that fails is refunded." },
    loaded(() => api.get("/v1/scanner/credits/balance"), totals),
    pagedList({
      api,
      path: "/v1/scanner/credits/ledger",
      draw: (/** @type {CreditEntry[]} */ entries) => table(COLUMNS, entries),
      whenEmpty: empty("No entries yet", "Grants, debits and refunds are listed here."),
    }),
  );
}

/** @param {Credits} credits */
function totals({ balance, grantedTotal, consumedTotal }) {
  return columns(
    stat("Balance", count(balance)),
    stat("Granted", count(grantedTotal)),
    stat("Used", count(consumedTotal)),
  );
}
