// Gives a key limits and payees, pays with it, finds the refusals, downloads the list, and changes the limits.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import {
  confirm,
  heading,
  inBrowser,
  pay,
  press,
  reviewerConsole,
  row,
  scene,
  sees,
  switchTo,
  takeSecret,
  tenantConsole,
  visit,
} from "./browser.mjs";

const FIRM = 'Smith, Jones & "Co"';
/** One whose day is not UTC's at this hour. */
const ZONE = new Date().getUTCHours() < 11 ? "Pacific/Pago_Pago" : "Pacific/Kiritimati";
const FORMULA = "=1+1";

async function download(page) {
  const saved = page.waitForEvent("download");
  await press(page, "Download CSV");
  return readFileSync(await (await saved).path(), "utf8");
}

async function search(page, entries) {
  await press(page, "Clear");
  for (const [label, value] of Object.entries(entries)) await page.getByLabel(label).fill(value);
  await press(page, "Search");
}

async function mintLimitedKey(page) {
  await visit(page, "Keys");
  await switchTo(page, "Live");
  await press(page, "Create API key");
  await page.getByLabel("Per day").fill("1,50");
  await press(page, "Create");
  await sees(page, "Enter an amount in dollars");
  await press(page, "transfers:write");
  const Payees = ` acct_1, acct_2 \r\n\r\n"Smith, Jones & ""Co"""\nacct_1`;
  await confirm(page, "Create", { Name: "Payouts", "Per payment": "$30", "Per day": "50", Payees });
  const key = await takeSecret(page);
  for (const text of ["$30.00 per payment", "$50.00 per day", "3 payees"]) await sees(row(page, "Payouts"), text);
  return key;
}

async function findRefusals(page) {
  await switchTo(page, "Test");
  await visit(page, "Payments");
  await search(page, { "Request ID": " over-daily " });
  await sees(page, "No test payment matches");
  await press(page, "Look in live");
  for (const text of ["Refused", "this key's limit", "$50 a day", "$25.00", "Payouts"]) {
    await sees(row(page, "over-daily"), text);
  }
  assert.equal(await row(page, "/v1/transfers").count(), 1);
  assert.equal((await download(page)).trim().split("\n").length, 2);

  await search(page, { "First day": "2020-01-01", "Last day": "2020-01-31" });
  await sees(page, "No live payment matches");
  await search(page, { "First day": "2020-01-31", "Last day": "2020-01-01" });
  await sees(page, "The last day is before the first");
  await search(page, { "Request ID": "paid" });
  const time = await row(page, "paid").locator("time").getAttribute("datetime");
  const day = new Date(time).toLocaleDateString("sv", { timeZone: ZONE });
  await search(page, { "First day": day, "Last day": day });
  await sees(row(page, "paid"), "Smith, Jones");
  await press(page, "Clear");
  await page.getByLabel("Outcome").selectOption("Refused");
  await press(page, "Search");
  await sees(row(page, "markup"), scene.markup);
  assert.equal(await page.locator("b, img[src=x]").count(), 0);
  assert.equal(await row(page, "/v1/transfers").count(), 4);
  const csv = await download(page);
  assert.ok(csv.includes(`'${FORMULA}`) && !csv.includes("committed"), csv);
}

async function changeLimits(page, key) {
  await visit(page, "Keys");
  await press(row(page, "Payouts"), "Limits");
  assert.equal(await page.getByLabel("Per day").inputValue(), "50");
  const payees = await page.getByLabel("Payees").inputValue();
  await confirm(page, "Save", { "Per payment": "", "Per day": "200", Payees: `${payees}\nacct_3` });
  await sees(row(page, "Payouts"), "4 payees");
  const statuses = [await pay(key, 60, "acct_3"), await pay(key, 1, FIRM), await pay(key, 1, "acct_4")];
  assert.deepEqual(statuses, [200, 200, 403]);
  await press(row(page, "Payouts"), "Limits");
  await confirm(page, "Save", { Payees: "" });
  assert.equal(await pay(key, 1, "acct_4"), 200);
}

async function steps(open) {
  const page = await open(tenantConsole());
  const key = await mintLimitedKey(page);
  assert.equal(await pay(key, 30, FIRM, "paid"), 200);
  assert.equal(await pay(key, 31, "acct_2", "over-single"), 403);
  assert.equal(await pay(key, 25, "acct_1", "over-daily"), 403);
  assert.equal(await pay(key, 1, FORMULA, "formula"), 403);
  assert.equal(await pay(key, 1, scene.markup, "markup"), 403);
  await findRefusals(page);
  await changeLimits(page, key);

  await press(row(page, "Payouts"), "Rotate");
  await confirm(page, "Rotate");
  assert.equal(await pay(await takeSecret(page), 8, "acct_1", "rotated"), 200);
  await page.getByRole("link", { name: "Agent tokens" }).click();
  await press(page, "Create agent token");
  await confirm(page, "Create", { "Agent ID": "courier", "Per month": "20" });
  await takeSecret(page);
  await sees(row(page, "courier"), "$20.00 per month");

  await switchTo(page, "Test");
  await visit(page, "Overview");
  await sees(row(page, "Payouts"), "$100.00 of $200.00");
  assert.equal(await row(page, "Payouts").count(), 1, "a rotated key is not counted twice");
  await page.getByRole("link", { name: "Payouts" }).click();
  await heading(page, "Payments");
  await sees(row(page, "rotated"), "$8.00");

  const reviewer = await open(reviewerConsole());
  await visit(reviewer, "Tenants");
  await reviewer.getByRole("link", { name: "Example Ltd" }).click();
  await reviewer.getByRole("link", { name: "Payments", exact: true }).click();
  await sees(row(reviewer, "over-single"), "$30 a payment");
  assert.ok((await download(reviewer)).includes("over-single"));
  await reviewer.getByLabel("Environment").selectOption("Test");
  await press(reviewer, "Search");
  await sees(reviewer, "No payment matches");
}

await inBrowser(steps, { timezoneId: ZONE });
