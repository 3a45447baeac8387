// Tokens that are handed over or typed, good and bad, and what each kind of user is offered.

import assert from "node:assert/strict";
import { heading, inBrowser, press, scene, sees, tenantConsole, visit } from "./browser.mjs";

await inBrowser(async (open) => {
  const page = await open(`${scene.gateway}/console`);
  await page.getByRole("link", { name: "Sign in" }).click();
  await heading(page, "Overview");
  assert.equal(page.url(), `${scene.gateway}/console`, "the token has left the address bar");
  await page.reload();
  await heading(page, "Overview");
  await page.goto(`${scene.gateway}/console#/no-such-page`);
  await heading(page, "Page not found");
  await press(page, "Sign out");
  await heading(page, "Sign in");
  assert.equal(await page.evaluate(() => sessionStorage.length + localStorage.length), 0);

  await page.goto(tenantConsole(scene.expired));
  await sees(page, "Your session has ended");
  await page.goto(tenantConsole(scene.stranger));
  await heading(page, "No access");

  await page.goto(tenantConsole(scene.viewer));
  await visit(page, "Production access");
  await sees(page, "Only an owner can declare");
  await visit(page, "Keys");
  await sees(page, "No test API keys yet");
  assert.equal(await page.getByRole("main").getByRole("button").count(), 0);

  const reviewer = await open(`${scene.admin}/console`);
  await reviewer.getByLabel("Admin token").fill("not the tøken ✗");
  await press(reviewer, "Sign in");
  await sees(reviewer, "does not accept that admin token");
  await reviewer.getByLabel("Admin token").fill(` ${scene.adminToken} `);
  await reviewer.keyboard.press("Enter");
  await heading(reviewer, "Review queue");
});
