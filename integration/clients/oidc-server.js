// Runs oauth2-mock-server on loopback. Each input line `{"rotateTo": ALGORITHM, "kid": ID}` adds the key that signs next.

import { createInterface } from "node:readline";
import { OAuth2Server } from "oauth2-mock-server";

const server = new OAuth2Server();
const { keys } = server.issuer;
await keys.generate("RS256");
server.service.on("beforeTokenSigning", (token) => {
  token.payload.aud = "tollgate";
});

await server.start(0, "127.0.0.1");
server.issuer.url = `http://127.0.0.1:${server.address().port}`;
console.log(JSON.stringify({ issuer: server.issuer.url }));

for await (const line of createInterface({ input: process.stdin })) {
  const { rotateTo, kid } = JSON.parse(line);
  const older = keys.toJSON();
  await keys.generate(rotateTo, { kid });
  // The server signs with its least recently used key.
  older.forEach((key) => keys.get(key.kid));
  console.log(JSON.stringify({ signsWith: kid }));
}
await server.stop();
