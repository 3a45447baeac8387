// Modal dialogs. The browser's own element traps the focus, closes on Escape and gives the focus back.

import { h, uniqueId } from "./dom.js";
import { form } from "./form.js";
import { button, stack } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { FormSpec } from "./form.js" */

/**
 * @param {string} title
 * @param {string} text
 * @param {(close: () => void) => Child} body
 */
export function openDialog(title, text, body) {
  const id = uniqueId();
  const dialog = h("dialog", { "aria-labelledby": id });
  dialog.addEventListener("close", () => dialog.remove());
  const heading = h("div", {}, h("h2", { id }, title), h("p", { class: "muted" }, text));
  const content = body(() => dialog.close());
  dialog.append(stack(heading, content));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks before acting. The dialog stays open, with the errors, until `onSubmit` succeeds.
 * @param {FormSpec & {title: string, text: string}} spec
 */
export function formDialog({ title, text, onSubmit, ...spec }) {
  openDialog(title, text, (close) =>
    form({
      ...spec,
      cancel: button("Cancel", close),
      onSubmit: async (entries) => {
        await onSubmit(entries);
        close();
      },
    }),
  );
}
