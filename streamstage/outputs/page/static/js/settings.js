// Switches that this browser remembers.

function remembered(name) {
  try {
    return localStorage.getItem(name) === "true";
  } catch {
    return false; // the browser forbids storage
  }
}

function remember(name, on) {
  try {
    localStorage.setItem(name, on);
  } catch {
    // The switch still holds until the page is closed.
  }
}

/**
 * Make the button with this id a switch. `apply(on, clicked)` runs now and at each change.
 * A click changes nothing while `held()` is true.
 */
export function setting(id, apply, held = () => false) {
  const button = document.getElementById(id);
  let on = remembered(id);
  const show = (clicked) => {
    button.setAttribute("aria-pressed", on);
    apply(on, clicked);
  };
  button.addEventListener("click", () => {
    if (!held()) on = !on;
    remember(id, on);
    show(true);
  });
  show(false);
}
