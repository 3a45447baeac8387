// Releasing or committing unknown holds, and saying which of them could not be.

import { formDialog, openDialog } from "../shared/dialog.js";
import { textField } from "../shared/fields.js";
import { count, dollars, sumOf } from "../shared/format.js";
import { redraw } from "../shared/router.js";
import { toast } from "../shared/toast.js";
import { actions, button, code, stack, twoLines } from "../shared/widgets.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Hold } from "../shared/types.js" */
/** @typedef {{tenant: string, id: string, error: {message: string} | null}} Result */

/** The most holds that one call takes. */
const BATCH = 200;

export const VERDICTS = /** @type {const} */ ([
  {
    name: "release",
    verb: "Release",
    done: "released",
    text: "Only if the upstream shows that the money did not move. It stops counting, and a retry is sent again.",
  },
  {
    name: "commit",
    verb: "Commit",
    done: "committed",
    text: "The upstream shows that the money moved. The amount stays counted, and a retry is not sent.",
  },
]);

/** @param {Hold[]} holds */
export function totalOf(holds) {
  return sumOf(holds.map((hold) => hold.amount));
}

/**
 * @param {Api} api
 * @param {Hold[]} holds
 * @param {(typeof VERDICTS)[number]} verdict
 */
export function resolveHolds(api, holds, { name, verb, done, text }) {
  /** @type {Result[]} If a call fails, sending the form again goes on from there. */
  const results = [];
  formDialog({
    title: `${verb} ${dollars(totalOf(holds))} in ${holdsInWords(holds.length)}`,
    text,
    fields: [textField({ name: "note", label: "Note", optional: true, hint: "It goes into the tenant's audit log." })],
    submit: verb,
    danger: name === "release",
    onSubmit: async (entries) => {
      for (let start = results.length; start < holds.length; start += BATCH) {
        const batch = holds.slice(start, start + BATCH).map(({ tenant_id, id }) => ({ tenant: tenant_id, id }));
        const body = { verdict: name, holds: batch, note: entries.text("note") };
        results.push(...(await api.post("/admin/v1/holds/resolve", body)).results);
      }
      await redraw();
      const failed = results.filter((result) => result.error);
      if (failed.length === 0) toast(`${holdsInWords(holds.length)} ${done}`);
      else showFailures(holds, failed, done);
    },
  });
}

/** @param {number} number */
function holdsInWords(number) {
  return `${count(number)} ${number === 1 ? "hold" : "holds"}`;
}

/**
 * @param {Hold[]} holds
 * @param {Result[]} failed
 * @param {string} done
 */
function showFailures(holds, failed, done) {
  const requestIds = new Map(holds.map((hold) => [hold.id, hold.request_id]));
  const lines = failed.map(({ id, error }) => twoLines(code(requestIds.get(id) ?? id), error?.message));
  const text = `${count(holds.length - failed.length)} of ${holdsInWords(holds.length)} ${done}.`;
  openDialog(`${holdsInWords(failed.length)} could not be ${done}`, text, (close) =>
    stack(...lines, actions(button("Close", close))),
  );
}
