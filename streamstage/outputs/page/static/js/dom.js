// Building and updating elements. Strings only ever become text, never markup.

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** Append a copy of a template of index.html to `parent`, and return its parts by name. */
export function mount(parent, id) {
  const copy = document.getElementById(id).content.cloneNode(true);
  const parts = [...copy.querySelectorAll("[data-part]")].map((part) => [part.dataset.part, part]);
  parent.append(copy);
  return Object.fromEntries(parts);
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const shown = new WeakMap();

/** Fill `target` with `build(item)` for each item, unless it already shows those items. */
export function setList(target, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(target) === key) return;
  shown.set(target, key);
  target.replaceChildren(...items.flatMap(build));
}

/** Set the colour that the style sheets give to the element's stage. */
export function tint(target, colour) {
  target.style.setProperty("--colour", colour);
  return target;
}
