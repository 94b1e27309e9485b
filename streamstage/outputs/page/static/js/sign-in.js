// Signing in without leaving the address, so that the link that was asked for opens afterwards.

import { explain, keepAddress, signIn } from "./api.js";

const form = document.querySelector("form");
const address = new URL(location);

address.searchParams.delete("token");
keepAddress(address);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await signIn(form.token.value);
    location.reload();
  } catch (error) {
    form.querySelector(".problem").textContent = explain(error);
    form.token.select();
  }
});
