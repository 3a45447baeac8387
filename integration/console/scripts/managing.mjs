// An owner's daily work, checked each time against what the gateway then lets through.

import assert from "node:assert/strict";
import {
  confirm,
  inBrowser,
  pay,
  press,
  row,
  scene,
  sees,
  switchTo,
  takeSecret,
  tenantConsole,
  visit,
} from "./browser.mjs";

await inBrowser(async (open) => {
  const page = await open(tenantConsole());
  await visit(page, "Keys");
  await press(page, "Show more");
  await row(page, "pk_test_").nth(54).waitFor();
  assert.equal(await row(page, "pk_").count(), 55);
  await switchTo(page, "Live");
  await sees(page, "Oldest");

  await press(page, "Create API key");
  await page.getByLabel("Scopes").fill("transfers:wirte");
  await press(page, "Create");
  await page.locator("[name=scopes][aria-invalid=true]").waitFor();
  await page.getByLabel("Expires").selectOption("In 7 days");
  await confirm(page, "Create", { Name: "Payouts", Scopes: "transfers:write, usage:read" });
  const first = await takeSecret(page);
  await sees(row(page, "Payouts"), "until");
  assert.equal(await pay(first, 1), 200);

  await press(row(page, "Payouts"), "Rotate");
  await confirm(page, "Rotate");
  const second = await takeSecret(page);
  assert.deepEqual([await pay(first, 1), await pay(second, 1)], [401, 200]);
  await row(page, "Payouts").nth(1).waitFor();
  await press(row(page, "Payouts"), "Revoke");
  await confirm(page, "Revoke");
  assert.equal(await pay(second, 1), 401);

  await page.getByRole("link", { name: "Scanner keys" }).click();
  await press(page, "Create scanner key");
  await confirm(page, "Create");
  assert.match(await takeSecret(page), /^psk_live_/);
  await page.getByRole("link", { name: "Agent tokens" }).click();
  await press(page, "Create agent token");
  await confirm(page, "Create", { "Agent ID": "courier" });
  const courier = await takeSecret(page);

  await visit(page, "Agent grants");
  await press(row(page, "yacht"), "Deny");
  await confirm(page, "Deny");
  assert.equal(await pay(scene.agent, 40), 403);
  await press(row(page, "paper"), "Approve");
  await confirm(page, "Approve");
  assert.equal(await pay(scene.agent, 40), 200);

  await press(page, "Grant a payment");
  await confirm(page, "Grant", { "Agent ID": "courier", Purpose: "Pay for postage", "Largest amount": "9.99" });
  await sees(row(page, "postage"), "$9.99");
  await sees(row(page, "paper"), "Used");
  await press(row(page, "postage"), "Revoke");
  await confirm(page, "Revoke");
  assert.equal(await pay(courier, 5), 403);

  await visit(page, "Credits");
  await sees(page.locator(".stat", { hasText: "Balance" }), /^93$/);
  await sees(row(page, "Debit"), "−7");
});
