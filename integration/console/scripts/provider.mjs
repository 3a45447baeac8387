// An OpenID Connect provider that insists on PKCE, and prints its address.

import { OAuth2Server } from "oauth2-mock-server";

const server = new OAuth2Server();
await server.issuer.keys.generate("RS256");
await server.start(0, "127.0.0.1");
server.issuer.url = `http://127.0.0.1:${server.address().port}`;

server.service.on("beforeTokenSigning", ({ payload }) => {
  Object.assign(payload, { sub: "new-user", email: "owner@example.com" });
});
// The server checks a verifier against its challenge, but by itself would also take none.
server.service.on("beforeResponse", (response, request) => {
  if (!request.body.code_verifier) Object.assign(response, { statusCode: 400, body: { error: "invalid_grant" } });
});

console.log(server.issuer.url);
