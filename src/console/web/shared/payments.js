// A tenant's payments and refusals, as both consoles list them and download them.

import { currentPath, withQuery } from "./address.js";
import { fill, h } from "./dom.js";
import { filtered } from "./filters.js";
import { form } from "./form.js";
import { dollars, moment, spelledOut } from "./format.js";
import { pagedList, table } from "./list.js";
import { empty } from "./states.js";
import { badge, code, environmentBadge, identifier, muted, stack, twoLines } from "./widgets.js";

/** @import { Api } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Chosen, Filter } from "./filters.js" */
/** @import { Column } from "./list.js" */
/** @import { Key, Payment } from "./types.js" */
/** @import { Tone } from "./widgets.js" */

/** @type {Record<Payment["state"], [label: string, tone: Tone]>} */
const STATES = {
  committed: ["Paid", "good"],
  refused: ["Refused", "bad"],
  unknown: ["Unknown", "warn"],
  released: ["Not paid", "neutral"],
  held: ["In flight", "info"],
};

/** @type {Filter[]} */
const FILTERS = [
  { name: "request_id", label: "Request ID" },
  { name: "state", label: "Outcome", choices: withAny(Object.entries(STATES).map(([key, [label]]) => [key, label])) },
  { name: "actor", label: "Key, agent or user ID" },
  { name: "from", label: "First day", type: "date" },
  { name: "to", label: "Last day", type: "date" },
];

/** @type {Filter} */
const ENVIRONMENT = {
  name: "environment",
  label: "Environment",
  choices: withAny([
    ["live", "Live"],
    ["test", "Test"],
  ]),
};

/**
 * @param {object} spec
 * @param {Api} spec.api
 * @param {string} spec.path
 * @param {string} spec.keysPath Where the tenant's API keys are listed.
 * @param {boolean} [spec.hasTestAndLive]
 * @param {(isFiltered: boolean) => Child} [spec.whenEmpty]
 */
export function paymentList({ api, path, keysPath, hasTestAndLive, whenEmpty = nothingFound }) {
  const keyNames = fetchKeyNames(api, keysPath);
  /** @type {Column<Payment>[]} */
  const columns = [
    { title: "Payment", cell: amountAndPayee },
    { title: "Outcome", kind: "wide", cell: outcome },
    { title: "By", kind: "words", cell: (payment) => payer(payment, keyNames) },
    { title: "Request", kind: "words", cell: ({ route, request_id }) => twoLines(route, code(request_id)) },
    {
      title: "When",
      cell: (payment) => twoLines(moment(payment.created_at), hasTestAndLive && environmentBadge(payment.environment)),
    },
  ];
  return filtered(hasTestAndLive ? [...FILTERS, ENVIRONMENT] : FILTERS, (chosen, isFiltered) => {
    if (chosen.from && chosen.to && chosen.to < chosen.from) {
      return empty("The last day is before the first", "Change one of them.");
    }
    const address = withQuery(path, queryOf(chosen));
    const download = form({
      submit: "Download CSV",
      quiet: true,
      cancel: muted(isFiltered ? "Every payment that matches, not only those shown." : ""),
      onSubmit: () => saveCsv(api, address),
    });
    return pagedList({
      api,
      path: address,
      draw: (/** @type {Payment[]} */ payments) => stack(download, table(columns, payments)),
      whenEmpty: whenEmpty(isFiltered),
    });
  });
}

/**
 * @param {[value: string, label: string][]} choices
 * @returns {[value: string, label: string][]}
 */
function withAny(choices) {
  return [["", "Any"], ...choices];
}

/** @param {boolean} isFiltered */
function nothingFound(isFiltered) {
  return empty(isFiltered ? "No payment matches" : "No payments yet", "The last 1,000 refusals are listed too.");
}

/**
 * The days are whole ones in the reader's zone, like the times in the list.
 * @param {Chosen} chosen
 */
function queryOf({ from, to, ...rest }) {
  return { ...rest, since: from && midnight(from, 0), until: to && midnight(to, 1) };
}

/**
 * What is no day goes as it is, for the gateway to refuse.
 * @param {string} day
 * @param {number} daysLater
 */
function midnight(day, daysLater) {
  const time = new Date(`${day}T00:00:00`);
  time.setDate(time.getDate() + daysLater);
  return time.toJSON() ?? day;
}

/**
 * A link to this payer's payments. It shows a key's id until the names have been fetched.
 * @param {Payment} payment
 * @param {Promise<Map<string, string>>} keyNames
 */
function payer({ actor }, keyNames) {
  const link = h("a", { href: withQuery(`#/${currentPath().join("/")}`, { actor: actor.id }) }, identifier(actor.id));
  void keyNames.then((names) => {
    const name = actor.type === "api_key" && names.get(actor.id);
    if (name) fill(link, name);
  });
  return twoLines(link, spelledOut(actor.type));
}

/** @param {Payment} payment */
function amountAndPayee({ amount, payee }) {
  return twoLines(amount === null ? muted("Amount not read") : h("strong", {}, dollars(amount)), payee && "to ", payee);
}

/** @param {Payment} payment */
function outcome({ state, message, reason }) {
  return twoLines(badge(...STATES[state]), h("span", { title: reason }, message ?? reason));
}

/**
 * A plain link could not carry the token.
 * @param {Api} api
 * @param {string} address
 */
async function saveCsv(api, address) {
  const href = URL.createObjectURL(await api.download(address, "text/csv"));
  h("a", { href, download: "payments.csv" }).click();
  // The browser may read the file after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * The names of API keys, by id. Without them the list shows ids.
 * @param {Api} api
 * @param {string} path
 * @returns {Promise<Map<string, string>>}
 */
async function fetchKeyNames(api, path) {
  /** @type {Key[]} */
  const keys = await api.all(path).catch(() => []);
  return new Map(keys.map(({ id, name }) => [id, name ?? ""]));
}
