// Makes calls with the official Stripe client, changed only in host and key.
//
// Each input line is {id, host, port, key, method, args}, where method is like "charges.create". Calls run at once,
// and each prints {id, status, body} or, when the client throws, {id, status, error}.

import { createInterface } from "node:readline";
import Stripe from "stripe";

async function call({ host, port, key, method, args }) {
  const stripe = new Stripe(key, { host, port, protocol: "http" });
  const [resource, action] = method.split(".");
  try {
    const body = await stripe[resource][action](...args);
    return { status: body.lastResponse.statusCode, body };
  } catch (error) {
    // The client takes a textual `error`, as in Tollgate's refusals, for the error's type.
    return { status: error.statusCode, error: error.message || error.rawType };
  }
}

createInterface({ input: process.stdin }).on("line", async (line) => {
  const request = JSON.parse(line);
  console.log(JSON.stringify({ id: request.id, ...(await call(request)) }));
});
