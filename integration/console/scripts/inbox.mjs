// An SMTP server that prints each mail it is offered as one line of JSON.

import { buffer } from "node:stream/consumers";
import PostalMime from "postal-mime";
import { SMTPServer } from "smtp-server";

const { port, refusals } = JSON.parse(process.argv[2]);

const server = new SMTPServer({
  disabledCommands: ["AUTH", "STARTTLS"],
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
server.listen(port, "127.0.0.1", () => console.log("listening"));
