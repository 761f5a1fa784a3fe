// The box that narrows the symbols by a condition. The server works it out, again and again while it stands.

import { get } from "./api.js";
import { byId, setText } from "./text.js";

const AFTER_TYPING = 350; // Milliseconds.
const LEAST_REST = 2000;
const RESTS_A_QUESTION = 10; // So many times as long as the last answer took.

let condition = "";
let timer = 0;

/** The words for each symbol that it holds for, or null while no condition narrows the list. */
export let hits = null;

function showMistake(text) {
  setText(byId("where-note"), text);
  byId("where").setAttribute("aria-invalid", Boolean(text));
}

async function ask(onAnswer) {
  const asked = condition;
  const began = performance.now();
  const answer = await get("where", { condition: asked }, 60_000).catch((error) => ({ error }));
  if (asked !== condition) return;
  const isMistake = answer.error?.status === 400;
  showMistake(isMistake ? answer.error.message : answer.error ? "The condition could not be worked out. Trying again." : "");
  hits = answer.hits ? new Map(Object.entries(answer.hits)) : null;
  onAnswer();
  clearTimeout(timer);
  if (!isMistake) timer = setTimeout(ask, Math.max(LEAST_REST, RESTS_A_QUESTION * (performance.now() - began)), onAnswer);
}

export function narrowBy(text, onAnswer) {
  if (byId("where").value !== text) byId("where").value = text;
  if (text.trim() === condition) return;
  condition = text.trim();
  clearTimeout(timer);
  if (condition) {
    timer = setTimeout(ask, AFTER_TYPING, onAnswer);
  } else {
    hits = null;
    showMistake("");
  }
}
