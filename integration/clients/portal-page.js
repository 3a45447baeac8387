// Opens a page on an origin of its own. For each input line `{id, url, token}` the page fetches the URL,
// and this prints what the page could see of the answer.

import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { launchChromium } from "./chromium.js";

async function fetchInPage({ id, url, token }) {
  const response = await fetch(url, { headers: { Authorization: `Bearer ${token}` } }).catch(() => null);
  if (!response) return { id, blocked: true };
  return { id, status: response.status, headers: Object.fromEntries(response.headers), body: await response.json() };
}

const site = createServer((_request, response) => {
  response.writeHead(200, { "Content-Type": "text/html" }).end("<!doctype html><title>Customer portal</title>");
});
await once(site.listen(0, "127.0.0.1"), "listening");

const browser = await launchChromium();
const page = await browser.newPage();
await page.goto(`http://127.0.0.1:${site.address().port}/`);

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await page.evaluate(fetchInPage, JSON.parse(line))));
}
await browser.close();
site.close();
