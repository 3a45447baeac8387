// A form that sends once at a time, and shows each of the gateway's objections beside the field it is about.

import { currentPath } from "./address.js";
import { ApiError, messageOf } from "./api.js";
import { fill, h } from "./dom.js";
import { restoreDraft } from "./drafts.js";
import { Entries } from "./fields.js";
import { capitalised } from "./format.js";
import { actions } from "./widgets.js";

/** @import { Child } from "./dom.js" */

/**
 * @typedef {object} FormSpec
 * @property {string} [name] Tells it from the page's other forms. By default, the button's label.
 * @property {Child[]} [fields]
 * @property {string} submit The button's label.
 * @property {boolean} [danger]
 * @property {boolean} [quiet] For a form that is not what its page is about.
 * @property {Child} [cancel]
 * @property {(entries: Entries) => unknown} onSubmit
 */

/** @param {FormSpec} spec */
export function form({ fields = [], submit, name = submit, danger, quiet, cancel, onSubmit }) {
  const summary = h("p", { class: "form-error", role: "alert" });
  const look = danger ? "danger" : quiet ? "plain" : "primary";
  const send = h("button", { type: "submit", class: `button ${look}` }, submit);
  const element = h("form", { class: "stack", novalidate: true }, ...fields, summary, actions(cancel, send));
  restoreDraft(element, `${currentPath().join("/")} ${name}`);

  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    // Not `disabled`, which would drop the keyboard's focus.
    if (send.ariaDisabled) return;
    send.ariaDisabled = "true";
    clearErrors(element, summary);
    try {
      await onSubmit(new Entries(element));
    } catch (error) {
      showErrors(element, summary, error);
    } finally {
      send.ariaDisabled = null;
    }
  });
  return element;
}

/**
 * @param {HTMLFormElement} element
 * @param {HTMLElement} summary
 */
function clearErrors(element, summary) {
  fill(summary);
  for (const message of element.querySelectorAll(".field-error")) fill(message);
  for (const control of element.querySelectorAll("[aria-invalid]")) control.ariaInvalid = null;
}

/**
 * @param {HTMLFormElement} element
 * @param {HTMLElement} summary
 * @param {unknown} error
 */
function showErrors(element, summary, error) {
  const details = (error instanceof ApiError && error.refusal.details) || [];
  const unplaced = details.length > 0 ? [] : [messageOf(error)];
  for (const { field, message } of details) {
    const control = element.elements.namedItem(field) ?? element.elements.namedItem(field.replace(/[.[].*/, ""));
    const place = control instanceof HTMLElement && document.getElementById(`${control.id}-error`);
    if (place) {
      control.ariaInvalid = "true";
      // The API's wording is for programmers: it asks for "the literal `true`".
      const isBox = control.matches("[type=checkbox]");
      fill(place, isBox ? "Tick this box to continue" : capitalised(message.replaceAll("`", "")));
    } else {
      unplaced.push(`${field}: ${message}`);
    }
  }
  fill(summary, unplaced.join("\n"));
  const first = element.querySelector("[aria-invalid]");
  if (first instanceof HTMLElement) first.focus();
  else summary.scrollIntoView({ block: "nearest" });
}
