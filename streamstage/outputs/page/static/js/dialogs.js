// Questions before what cannot be undone, and small forms.

import { isOutdated } from "./api.js";
import { element, mount, setText } from "./dom.js";
import { acknowledge, attempt, tell, whyNotSaved } from "./outcome.js";

const ID_HINT =
  "The id keeps one person's nights together in the list and in the trend. " +
  "Leave it empty to name nobody.";

function open(question, text, buttons) {
  const parts = mount(document.body, "dialog");
  setText(parts.question, question);
  setText(parts.text, text);
  parts.buttons.append(...buttons);
  parts.dialog.addEventListener("close", () => parts.dialog.remove());
  return parts;
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** Ask, and on `yes` attempt the `change`. Resolves to whether it was made. */
export function confirmThen({ question, text, yes, no = "Cancel" }, change) {
  const decline = element("button", { autofocus: true }, no);
  const accept = element("button", { className: "grave", value: "yes" }, yes);
  // The second half of a double click that opened the dialog is no answer.
  accept.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
  const { dialog } = open(question, text, [decline, accept]);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes" && attempt(change)));
  });
}

/**
 * Show a form, which stays open with what was typed until a change has been made or declined.
 * `fields` maps labels to the properties of inputs. `changes` maps the buttons' labels to functions
 * that take the inputs' values and return a receipt. Resolves once the form has closed.
 * A change that is outdated closes it too, unless its error brings the `values` to go on with.
 */
export function fillIn({ question, text = "", fields }, changes) {
  const buttons = Object.keys(changes).map((label, index) =>
    element("button", index ? { className: "grave", formNoValidate: true } : {}, label),
  );
  const cancel = element("button", { type: "button" }, "Cancel");
  const parts = open(question, text, [...buttons, cancel]);
  const inputs = Object.entries(fields).map(([label, properties]) => {
    const input = element("input", { autocomplete: "off", ...properties });
    parts.fields.append(element("label", {}, label, input));
    return input;
  });
  cancel.addEventListener("click", () => parts.dialog.close());
  parts.form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const change = changes[event.submitter.textContent];
    parts.buttons.disabled = true;
    try {
      acknowledge(await change(...inputs.map((input) => input.value)));
      parts.dialog.close();
    } catch (error) {
      if (isOutdated(error) && !error.values) {
        tell(error.message, true);
        return parts.dialog.close();
      }
      error.values?.forEach((value, index) => (inputs[index].value = value));
      setText(parts.problem, whyNotSaved(error));
      parts.buttons.disabled = false;
    }
  });
  parts.dialog.showModal();
  return new Promise((resolve) => parts.dialog.addEventListener("close", resolve));
}

/** Ask who sleeps, and `save({sleeper, was})`. Either id is null for nobody. */
export function askForSleeper({ question, remark = "" }, was, save) {
  const text = `${remark} ${ID_HINT}`;
  const fields = { "Sleeper id": { value: was ?? "", autocapitalize: "off" } };
  const Save = async (typed) => {
    await save({ sleeper: typed.trim() || null, was });
    return typed.trim() ? `The sleeper is ${typed.trim()}.` : "The sleeper's id is removed.";
  };
  return fillIn({ question, text, fields }, { Save });
}

export const sleeperLabel = (sleeper) => (sleeper ? `Sleeper ${sleeper}` : "Set sleeper…");
