// The tenant's API keys, scanner keys, agent tokens and portal tokens.

import { dialogButton } from "../shared/dialog.js";
import { capitalised, moment } from "../shared/format.js";
import { notFound } from "../shared/frame.js";
import { pagedList, table } from "../shared/list.js";
import { empty } from "../shared/states.js";
import { actions, code, environmentBadge, lifeBadge, muted, page, tabs, twoLines } from "../shared/widgets.js";
import { liveIsOpen } from "./environment.js";
import { createKey, revokeKey, rotateKey } from "./key-dialogs.js";
import { changeLimits, limitsSummary } from "./key-limits.js";
import { portalTokens } from "./portal-tokens.js";
import { mayManage } from "./roles.js";

/** @import { Column } from "../shared/list.js" */
/** @import { Key } from "../shared/types.js" */
/** @import { Context } from "./main.js" */
/** @typedef {{part: string, noun: string, path: string, use: string, pays?: boolean}} KeyKind */

/** @type {KeyKind[]} */
const KINDS = [
  { part: "api", noun: "API key", path: "/v1/api-keys", use: "Your servers call the API with these.", pays: true },
  { part: "scanner", noun: "scanner key", path: "/v1/scanner/keys", use: "These spend credits, and never money." },
  {
    part: "agents",
    noun: "agent token",
    path: "/v1/agent-tokens",
    use: "An agent needs a grant for each payment.",
    pays: true,
  },
];

const PORTAL = { part: "portal", noun: "portal token" };

/**
 * @param {Context} context
 * @param {string} [part]
 */
export function keysPage(context, part = "api") {
  const links = [...KINDS, PORTAL].map((other) => ({
    href: `#/keys/${other.part}`,
    label: `${capitalised(other.noun)}s`,
    current: other.part === part,
  }));
  const kinds = tabs("Kinds of key", links);
  if (part === PORTAL.part) {
    const lead = "A portal token shows one customer their own data, for a day at most.";
    return page({ title: "Keys", lead }, kinds, portalTokens(context));
  }
  const kind = KINDS.find((candidate) => candidate.part === part);
  if (!kind) return notFound();
  const { api, me, environment } = context;
  const create =
    mayManage(me, environment) &&
    dialogButton("create-key", `Create ${kind.noun}`, () => createKey(context, kind), "primary");
  return page(
    { title: "Keys", lead: "A secret is shown once, when it is made. If you lose one, rotate it.", action: create },
    kinds,
    pagedList({
      api,
      // While live is closed the toggle cannot reach live keys, and they must stay revocable.
      path: liveIsOpen(me) ? `${kind.path}?environment=${environment}` : kind.path,
      draw: (/** @type {Key[]} */ keys) => table(columnsFor(context, kind), keys),
      whenEmpty: empty(`No ${environment} ${kind.noun}s yet`, kind.use),
    }),
  );
}

/**
 * @param {Context} context
 * @param {KeyKind} kind
 * @returns {Column<Key>[]}
 */
function columnsFor({ api, me }, kind) {
  /** @param {Key} key */
  const buttons = (key) =>
    key.status === "active" &&
    mayManage(me, key.environment) &&
    actions(
      kind.pays &&
        !key.rotated_to &&
        dialogButton(`limits-${key.id}`, "Limits", () => changeLimits(api, `${kind.path}/${key.id}`, key)),
      !key.rotated_to && dialogButton(`rotate-${key.id}`, "Rotate", () => rotateKey(api, kind, key)),
      dialogButton(`revoke-${key.id}`, "Revoke", () => revokeKey(api, kind, key)),
    );
  return [
    { title: "Name", cell: nameOf },
    { title: "Environment", cell: (key) => environmentBadge(key.environment) },
    { title: "Scopes", kind: "words", cell: (key) => (key.scopes.includes("*") ? "All" : key.scopes.join(", ")) },
    ...(kind.pays ? [{ title: "Limits", cell: limitsSummary }] : []),
    { title: "Status", cell: statusOf },
    { title: "Actions", kind: "buttons", cell: buttons },
  ];
}

/** @param {Key} key */
function nameOf({ name, prefix, agent_id }) {
  return twoLines(name || muted("Unnamed"), prefix ? code(`${prefix}…`) : "Imported", agent_id && ` for ${agent_id}`);
}

/** @param {Key} key */
function statusOf({ status, expires_at, last_used_at }) {
  const life = lifeBadge(status, status === "active" ? "good" : "neutral", expires_at);
  return last_used_at ? twoLines(life, "last used ", moment(last_used_at)) : twoLines(life, "never used");
}
