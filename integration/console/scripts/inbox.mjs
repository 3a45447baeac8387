// An SMTP server that prints each mail it is offered as one line of JSON.

import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import PostalMime from "postal-mime";
import { SMTPServer } from "smtp-server";

const { port, refusals = [], tls } = JSON.parse(process.argv[2]);

/** With a certificate, it takes mail only over TLS and with the password. */
const guarded = tls && {
  secure: tls.implicit,
  cert: readFileSync(tls.cert),
  key: readFileSync(tls.key),
  onAuth: ({ username, password }, _, done) =>
    password === tls.password ? done(null, { user: username }) : done(new Error(`Not ${password}`)),
};

const server = new SMTPServer({
  ...(guarded ?? { disabledCommands: ["AUTH", "STARTTLS"] }),
  disableReverseLookup: true,
  async onData(stream, { envelope }, done) {
    const { subject, text, html, messageId, headers } = await PostalMime.parse(await buffer(stream));
    const contentType = headers.find(({ key }) => key === "content-type")?.value;
    const [from, to] = [envelope.mailFrom.address, envelope.rcptTo.map(({ address }) => address)];
    console.log(JSON.stringify({ from, to, subject, text, html, messageId, contentType }));
    const responseCode = refusals.shift();
    done(responseCode && Object.assign(new Error("Refused"), { responseCode }));
  },
});
// A client that does not trust the certificate breaks the connection off.
server.on("error", (error) => console.error(error.message));
server.listen(port, "127.0.0.1", () => console.log("listening"));
