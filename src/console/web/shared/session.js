// Keeps the bearer token for the life of the tab, and takes one that is handed over in the URL fragment.

const KEY = "tollgate.token";

/** The token in use. One in the fragment wins, and leaves the address bar and the tab's history at once. */
export function currentToken() {
  const handed = new URLSearchParams(location.hash.slice(1)).get("token");
  if (handed !== null) {
    history.replaceState(null, "", location.pathname);
    startSession(handed);
  }
  return sessionStorage.getItem(KEY);
}

/** @param {string} token */
export function startSession(token) {
  endSession();
  // A header cannot carry other characters. Escaped, a mistyped token is refused by the gateway like any wrong one.
  sessionStorage.setItem(KEY, token.trim().replace(/[^ -~]/gu, "?"));
}

export function endSession() {
  sessionStorage.clear();
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
}
