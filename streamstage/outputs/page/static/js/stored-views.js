// The list of stored nights, and one of them.

import { explain, getNights, getStoredNight, reportUrl } from "./api.js";
import { element, mount, setText } from "./dom.js";
import { clock, count, day, epochsLong, origin } from "./format.js";
import { NightPanel } from "./night-panel.js";

function nightLine({ id, bed, started, epochs, simulated, error }) {
  if (error) {
    const problem = element("span", { className: "problem" }, error);
    return element("li", {}, element("div", {}, element("b", {}, id), problem));
  }
  const link = element(
    "a",
    { href: `#/night/${encodeURIComponent(id)}` },
    element("b", {}, `${day(started * 1000)}, ${clock(started * 1000)}`),
    element("span", {}, simulated ? `${bed}, simulated` : bed),
    element("span", {}, epochsLong(epochs)),
  );
  return element("li", {}, link, element("a", { href: reportUrl(id), target: "_blank" }, "Report"));
}

function showProblem(target, error) {
  setText(target, explain(error));
  target.className = "problem";
}

export class NightsView {
  constructor(parent) {
    const { list, summary } = mount(parent, "nights");
    const show = (nights) => {
      for (const night of nights) list.prepend(nightLine(night));
      list.hidden = nights.length === 0;
      setText(summary, nights.length ? count(nights.length, "stored night") : "None yet");
    };
    getNights().then(show, (error) => showProblem(summary, error));
  }

  update() {}
}

export class StoredNightView {
  #panel = null;

  constructor(parent, id) {
    const parts = mount(parent, "past");
    setText(parts.name, id);
    const show = (report) => {
      setText(parts.source, origin(report.night));
      parts.simulated.hidden = !report.night.simulated;
      this.#panel = new NightPanel(parts.night);
      this.#panel.show(report);
    };
    getStoredNight(id).then(show, (error) => showProblem(parts.source, error));
  }

  update() {
    this.#panel?.redraw();
  }
}
