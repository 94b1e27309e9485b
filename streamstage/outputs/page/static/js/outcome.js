// The line at the foot of the screen that tells what came of a button.

import { Refusal, explain, getFile } from "./api.js";
import { element, setText } from "./dom.js";

const RECEIPT_MS = 6000;
const DOWNLOAD_MS = 60_000;
const UNCONFIRMED =
  "The daemon has not confirmed this change, but may have saved it. Check before you repeat it.";

const line = document.querySelector(".outcome");
let fading;
let busy = false;

/** A problem stays until it is tapped, or something else is told. */
export function tell(text, problem = false) {
  clearTimeout(fading);
  setText(line, text);
  line.classList.toggle("problem", problem);
}

line.addEventListener("click", () => tell(""));

export const whyNotSaved = (error) => (error instanceof Refusal ? error.message : UNCONFIRMED);

export function acknowledge(text) {
  tell(text);
  fading = setTimeout(() => tell(""), RECEIPT_MS);
}

/** Make a change, one at a time. `change` returns its receipt. Resolves to whether it was made. */
export async function attempt(change) {
  if (busy) return false;
  busy = true;
  tell("Saving…");
  try {
    acknowledge(await change());
    return true;
  } catch (error) {
    tell(whyNotSaved(error), true);
    return false;
  } finally {
    busy = false;
  }
}

/** Have a download link tell its progress and its failure, which a browser would hide. */
export function offerDownload(link) {
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    if (link.ariaBusy) return;
    const { href, download } = link;
    link.ariaBusy = "true";
    tell(`Preparing ${download}…`);
    try {
      const { content, warning } = await getFile(href);
      const file = URL.createObjectURL(content);
      element("a", { href: file, download }).click();
      setTimeout(() => URL.revokeObjectURL(file), DOWNLOAD_MS);
      if (warning) tell(`${download} is ready. ${warning}`, true);
      else acknowledge(`${download} is ready.`);
    } catch (error) {
      tell(explain(error), true);
    } finally {
      link.ariaBusy = null;
    }
  });
}
