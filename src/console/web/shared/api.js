// Calls the gateway's JSON APIs, and turns every failure into one error type.

const TIMEOUT_MS = 30_000;

/** @typedef {{error?: string, details?: {field: string, message: string}[], signup?: boolean}} Refusal */

export class ApiError extends Error {
  /**
   * @param {number} status The HTTP status, or 0 where the gateway gave none.
   * @param {Refusal} refusal
   */
  constructor(status, refusal) {
    super(refusal.error ?? `The gateway answered with status ${status}.`);
    this.status = status;
    this.refusal = refusal;
  }
}

/** @param {unknown} error */
export function messageOf(error) {
  if (error instanceof ApiError && error.status === 429) return "Too many requests. Wait a moment, then try again.";
  return error instanceof Error ? error.message : String(error);
}

export class Api {
  #headers;
  #onRejected;

  /**
   * @param {string} token
   * @param {() => void} onRejected Called when the gateway does not take the token.
   * @param {Record<string, string>} [headers]
   */
  constructor(token, onRejected, headers = {}) {
    this.#headers = { ...headers, Authorization: `Bearer ${token}` };
    this.#onRejected = onRejected;
  }

  /** @param {string} path */
  get(path) {
    return this.send("GET", path);
  }

  /**
   * @param {string} path
   * @param {object} [body]
   */
  post(path, body = {}) {
    return this.send("POST", path, body);
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {object} [body]
   * @returns {Promise<any>} The answer; callers name its type.
   */
  async send(method, path, body) {
    const response = await fetch(path, {
      method,
      headers: body ? { ...this.#headers, "Content-Type": "application/json" } : this.#headers,
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch(() => {
      throw new ApiError(0, { error: "The gateway did not answer. Check your connection." });
    });
    if (response.ok) return response.json();
    if (response.status === 401) this.#onRejected();
    throw new ApiError(response.status, await response.json().catch(() => ({})));
  }
}
