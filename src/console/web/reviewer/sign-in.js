// Signing in and out with an admin token.

import { textField } from "../shared/fields.js";
import { form } from "../shared/form.js";
import { lonePanel } from "../shared/frame.js";
import { redraw } from "../shared/router.js";
import { endSession, expireSession, startSession } from "../shared/session.js";
import { banner } from "../shared/widgets.js";

/** An admin token does not say whose it is, so drafts go to whichever reviewer signs in next in the tab. */
export const REVIEWER = "reviewer";

/** @type {string | undefined} Why the reviewer is at the sign-in screen, unless by choice. */
let problem;

export function signOut() {
  problem = undefined;
  endSession();
  void redraw();
}

/** @param {string} token One that the gateway has refused. */
export function expire(token) {
  if (!expireSession(token, REVIEWER)) return;
  problem = "The gateway does not accept that admin token.";
  void redraw();
}

export function signInScreen() {
  const hint = "One of admin.tokens in the gateway's tollgate.yaml. Its name goes into the audit log.";
  return lonePanel(
    "Sign in to review",
    problem && banner("bad", "You are not signed in", problem),
    form({
      fields: [textField({ name: "token", label: "Admin token", type: "password", hint })],
      submit: "Sign in",
      onSubmit: (entries) => {
        startSession(entries.required("token"));
        return redraw();
      },
    }),
  );
}
