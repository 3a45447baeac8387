// Prints the payload of each webhook delivery, or null where its signature does not verify.

import { Webhook, WebhookVerificationError } from "standardwebhooks";

const { secret, deliveries } = JSON.parse(process.argv[2]);

function verify({ body, headers }) {
  try {
    return new Webhook(secret).verify(body, headers);
  } catch (error) {
    if (error instanceof WebhookVerificationError) return null;
    throw error;
  }
}

console.log(JSON.stringify(deliveries.map(verify)));
