// Signs in by the code flow with PKCE, after each way in which it can go wrong, then signs up.

import assert from "node:assert/strict";
import { confirm, expireAt, heading, inBrowser, press, row, scene, sees, takeSecret } from "./browser.mjs";

const SIGN_IN = "Continue with single sign-on";
const home = `${scene.gateway}/console`;

await inBrowser(async (open) => {
  const page = await open(`${home}?code=unasked&state=unasked`);
  await sees(page, "This sign-in was not started in this tab");
  assert.equal(page.url(), home);

  /** Answers the next visit to the provider in its place. */
  async function providerAnswers(reply) {
    const redirect = (route) => {
      const state = new URL(route.request().url()).searchParams.get("state");
      return route.fulfill({
        status: 302,
        headers: { location: `${home}?${new URLSearchParams({ state, ...reply })}` },
      });
    };
    await page.route(`${scene.issuer}/authorize?*`, redirect, { times: 1 });
    await press(page, SIGN_IN);
  }
  await providerAnswers({ error: "access_denied" });
  await sees(page, "The provider refused: access_denied");
  await providerAnswers({ code: "theirs", state: "from-another-tab" });
  await sees(page, "This sign-in was not started in this tab");
  await providerAnswers({ code: "never-issued" });
  await sees(page, "The provider gave no token");

  await page.goto(`${home}#/keys`);
  await page.reload();
  const authorization = page.waitForRequest(`${scene.issuer}/authorize?*`);
  await press(page, SIGN_IN);
  const asked = new URL((await authorization).url()).searchParams;
  assert.equal(asked.get("code_challenge_method"), "S256");
  assert.equal(asked.get("redirect_uri"), home);

  await heading(page, "Create your organization");
  await press(page, "Create");
  await sees(page, "This is required");
  await page.getByLabel("Organization name").fill("Example Ltd");
  await press(page, "Create");
  await heading(page, "Keys");
  await sees(page, "owner@example.com · owner");
  assert.equal(page.url(), `${home}#/keys`);

  await page.getByRole("link", { name: "Agent tokens" }).click();
  await press(page, "Create agent token");
  await page.getByRole("combobox", { name: "Environment" }).selectOption("live");
  await page.getByLabel("Agent ID").fill("buyer");
  // The form also lasts through a visit to the provider.
  await expireAt(page, "**/v1/agent-tokens");
  await press(page, "Create");
  await press(page, SIGN_IN);
  await confirm(page, "Create");
  await takeSecret(page);
  await sees(row(page, "buyer"), "Live");
});
