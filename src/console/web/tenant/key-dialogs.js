// Creating, rotating and revoking a key.

import { formDialog } from "../shared/dialog.js";
import { h, isolated } from "../shared/dom.js";
import { selectField, textField } from "../shared/fields.js";
import { redraw } from "../shared/router.js";
import { toast } from "../shared/toast.js";
import { banner } from "../shared/widgets.js";
import { liveIsOpen } from "./environment.js";
import { enteredLimits, limitFields } from "./key-limits.js";
import { scopesField, scopesIn } from "./scopes.js";
import { showSecret } from "./secret.js";

/** @import { Api } from "../shared/api.js" */
/** @import { Key, MintedKey } from "../shared/types.js" */
/** @import { KeyKind } from "./keys.js" */
/** @import { Context } from "./main.js" */

const DAY_MS = 86_400_000;

/**
 * @param {Context} context
 * @param {KeyKind} kind
 */
export function createKey({ api, me, environment }, kind) {
  // The toggle cannot reach live before approval, but an agent's token may be made for it already.
  const asksEnvironment = kind.part === "agents" && !liveIsOpen(me);
  const expiry = selectField({ name: "expires_at", label: "Expires" }, [
    ["", "Never"],
    ["7", "In 7 days"],
    ["30", "In 30 days"],
    ["90", "In 90 days"],
    ["365", "In a year"],
  ]);
  formDialog({
    title: asksEnvironment ? `Create an ${kind.noun}` : `Create a ${environment} ${kind.noun}`,
    text: kind.use,
    fields: [
      h("div", { class: "field-row" }, textField({ name: "name", label: "Name", optional: true }), expiry),
      kind.part === "agents" && textField({ name: "agent_id", label: "Agent ID", hint: "Grants are made to this ID." }),
      asksEnvironment &&
        selectField({ name: "environment", label: "Environment" }, [
          ["test", "Test"],
          ["live", "Live once approved, test until then"],
        ]),
      scopesField(api, `${kind.path}/scopes`),
      ...(kind.pays ? limitFields() : []),
    ],
    submit: "Create",
    onSubmit: async (entries) => {
      const days = entries.text("expires_at");
      const scopes = entries.text("scopes");
      const minted = await api.post(kind.path, {
        name: entries.text("name"),
        agent_id: entries.text("agent_id"),
        environment: entries.text("environment") ?? environment,
        scopes: scopes && scopesIn(scopes),
        ...enteredLimits(entries),
        expires_at: days && new Date(Date.now() + Number(days) * DAY_MS).toISOString(),
      });
      showKey(kind, minted);
    },
  });
}

/**
 * @param {Api} api
 * @param {KeyKind} kind
 * @param {Key} key
 */
export function rotateKey(api, kind, key) {
  formDialog({
    title: `Rotate ${isolated(key.name || key.prefix || key.id)}`,
    text: `You get a new secret with the same ${kind.pays ? "scopes, limits and payees" : "scopes"}.`,
    fields: [
      selectField({ name: "grace_seconds", label: "The old secret stops working" }, [
        ["0", "Now"],
        ["3600", "In an hour"],
        ["86400", "In a day"],
        ["604800", "In 7 days"],
      ]),
    ],
    submit: "Rotate",
    onSubmit: async (entries) => {
      const grace_seconds = Number(entries.text("grace_seconds"));
      showKey(kind, await api.post(`${kind.path}/${key.id}/rotate`, { grace_seconds }));
    },
  });
}

/**
 * @param {Api} api
 * @param {KeyKind} kind
 * @param {Key} key
 */
export function revokeKey(api, kind, key) {
  formDialog({
    title: `Revoke ${isolated(key.name || key.prefix || key.id)}`,
    text: "The very next request with it is refused. This cannot be undone.",
    submit: "Revoke",
    danger: true,
    onSubmit: async () => {
      await api.send("DELETE", `${kind.path}/${key.id}`);
      toast(`The ${kind.noun} is revoked`);
      await redraw();
    },
  });
}

/**
 * @param {KeyKind} kind
 * @param {MintedKey} minted
 */
function showKey(kind, minted) {
  const warnings = (minted.warnings ?? []).map((warning) => banner("warn", "No route uses this scope", warning));
  showSecret(`Your new ${minted.environment} ${kind.noun}`, minted.key ?? minted.token ?? "", ...warnings);
}
