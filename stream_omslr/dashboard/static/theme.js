// Light or dark: the viewer's choice, or else the system's.

import { byId } from "./text.js";

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const listeners = [];
let chosen = null;
let colours = {};

export const colour = (name) => (colours[name] ??= getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());

/** Calls `paint` now and on each change. */
export function onTheme(paint) {
  listeners.push(paint);
  paint();
}

function apply() {
  document.documentElement.dataset.theme = chosen ?? (prefersDark.matches ? "dark" : "light");
  colours = {};
  listeners.forEach((paint) => paint());
}

try {
  chosen = localStorage.getItem("theme");
} catch {
  // A report in a sandboxed frame has no storage.
}
prefersDark.onchange = apply;
byId("theme").onclick = () => {
  chosen = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  apply();
  localStorage.setItem("theme", chosen);
};
apply();
