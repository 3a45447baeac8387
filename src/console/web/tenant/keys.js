// The tenant's API keys, scanner keys and agent tokens.

import { capitalised, moment } from "../shared/format.js";
import { notFound } from "../shared/frame.js";
import { pagedList, table } from "../shared/list.js";
import { empty } from "../shared/states.js";
import { actions, button, code, environmentBadge, lifeBadge, muted, page, tabs, twoLines } from "../shared/widgets.js";
import { liveIsOpen } from "./environment.js";
import { createKey, revokeKey, rotateKey } from "./key-dialogs.js";

/** @import { Column } from "../shared/list.js" */
/** @import { Environment, Key, Whoami } from "../shared/types.js" */
/** @import { Context } from "./main.js" */
/** @typedef {{part: string, noun: string, path: string, use: string}} KeyKind */

/** @type {KeyKind[]} */
const KINDS = [
  { part: "api", noun: "API key", path: "/v1/api-keys", use: "Your servers call the API with these." },
  { part: "scanner", noun: "scanner key", path: "/v1/scanner/keys", use: "These spend credits, and never money." },
  { part: "agents", noun: "agent token", path: "/v1/agent-tokens", use: "An agent needs a grant for each payment." },
];

/**
 * @param {Context} context
 * @param {string} [part]
 */
export function keysPage(context, part = "api") {
  const kind = KINDS.find((candidate) => candidate.part === part);
  if (!kind) return notFound();
  const { api, me, environment } = context;
  const create = mayManage(me, environment) && button(`Create ${kind.noun}`, () => createKey(context, kind), "primary");
  const links = KINDS.map((other) => ({
    href: `#/keys/${other.part}`,
    label: `${capitalised(other.noun)}s`,
    current: other === kind,
  }));
  return page(
    { title: "Keys", lead: "A secret is shown once, when it is made. If you lose one, rotate it.", action: create },
    tabs("Kinds of key", links),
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
 * Only decides which buttons to offer; the gateway enforces roles.
 * @param {Whoami} me
 * @param {Environment} environment
 */
function mayManage({ role }, environment) {
  return role === "owner" || role === "admin" || (role === "member" && environment === "test");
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
      !key.rotated_to && button("Rotate", () => rotateKey(api, kind, key)),
      button("Revoke", () => revokeKey(api, kind, key)),
    );
  return [
    { title: "Name", cell: nameOf },
    { title: "Mode", cell: (key) => environmentBadge(key.environment) },
    { title: "Scopes", cell: (key) => (key.scopes.includes("*") ? "All" : key.scopes.join(", ")) },
    { title: "Status", cell: statusOf },
    { title: "Last used", cell: (key) => (key.last_used_at ? moment(key.last_used_at) : muted("Never")) },
    { title: "Actions", kind: "buttons", cell: buttons },
  ];
}

/** @param {Key} key */
function nameOf({ name, prefix, agent_id }) {
  return twoLines(name || muted("Unnamed"), prefix ? code(`${prefix}…`) : "Imported", agent_id && ` for ${agent_id}`);
}

/** @param {Key} key */
function statusOf({ status, expires_at }) {
  return lifeBadge(status, status === "active" ? "good" : "neutral", expires_at);
}
