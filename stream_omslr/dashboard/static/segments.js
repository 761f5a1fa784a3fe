// The slider over k, beside the curve of error against k.

import { byId, setText } from "./text.js";

/** Shows the choice, and returns the k to draw: `wanted` if it fits, or the automatic one if null. */
export function showSegments(data, wanted) {
  const k = Math.max(Math.min(wanted ?? data.auto_k, data.sse.length), 1);
  const errors = data.sse.map((sse) => sse / (data.start + data.close.length - data.window_start));
  const at = (count) => [6 + (108 * (count - 1)) / Math.max(errors.length - 1, 1), 28 - (22 * (errors[count - 1] ?? 0)) / (Math.max(...errors) || 1)];
  byId("curve-line").setAttribute("points", errors.map((_, before) => at(before + 1)).join(" "));
  for (const [id, count] of [["curve-auto", data.auto_k], ["curve-chosen", k]]) byId(id).setAttribute("transform", `translate(${at(count)})`);
  Object.assign(byId("k"), { max: Math.max(errors.length, 1), value: k });
  byId("auto").setAttribute("aria-pressed", wanted === null);
  setText(byId("k-text"), errors.length ? `k = ${k}  ·  GMSE ${Number(errors[k - 1].toPrecision(3))}` : "");
  return k;
}
