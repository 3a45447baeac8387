// Types markup wherever one party's text is shown to another, and finds it again letter for letter.

import assert from "node:assert/strict";
import {
  confirm,
  heading,
  inBrowser,
  press,
  reviewerConsole,
  scene,
  takeSecret,
  tenantConsole,
  visit,
} from "./browser.mjs";

const marked = (label) => `${label} ${scene.markup}`;

async function showsAsText(page, text) {
  await page.getByRole("main").getByText(text).first().waitFor();
  assert.equal(await page.locator("b, img[src=x]").count(), 0);
}

await inBrowser(async (open) => {
  const owner = await open(tenantConsole());
  await owner.getByRole("banner").getByText(scene.markup).waitFor();
  await visit(owner, "Production access");
  await owner.getByLabel("Use case").fill(marked("Use"));
  await owner.getByLabel("I accept").check();
  await press(owner, "Submit for review");
  await showsAsText(owner, marked("Use"));

  await visit(owner, "Keys");
  await press(owner, "Create API key");
  await confirm(owner, "Create", { Name: marked("Key") });
  await takeSecret(owner);
  await showsAsText(owner, marked("Key"));
  await press(owner, "Revoke");
  await owner.getByRole("dialog", { name: marked("Revoke Key") }).waitFor();
  await confirm(owner, "Cancel");

  const reviewer = await open(reviewerConsole());
  await showsAsText(reviewer, marked("Use"));
  await press(reviewer, "Deny");
  await confirm(reviewer, "Deny", { Notes: marked("Note") });
  await visit(reviewer, "Tenants");
  await reviewer.getByRole("link", { name: scene.markup }).click();
  await heading(reviewer, scene.markup);
  for (const label of ["Use", "Note", "Key"]) await showsAsText(reviewer, marked(label));

  await visit(owner, "Production access");
  await showsAsText(owner, marked("Note"));
  assert.equal(await owner.getByLabel("Use case").inputValue(), marked("Use"));
  for (const name of ["Notifications", "Audit log"]) {
    await visit(owner, name);
    await showsAsText(owner, marked("Note"));
  }
  for (const name of ["Agent grants", "Credits"]) {
    await visit(owner, name);
    await showsAsText(owner, scene.markup);
  }
});
