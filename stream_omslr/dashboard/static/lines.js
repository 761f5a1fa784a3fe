// The optimal lines: the window's, which come with the chart, or those that the server fits when asked.

import { get } from "./api.js";
import { getView, showOverlay } from "./chart.js";
import { byId, counted, setText } from "./text.js";

const MOST_FITTED = 20_000;
const BEFORE_A_FIT = 250; // Milliseconds, so that a drag asks for few.
const AFTER_FAILURE = 2000; // The first fit on a machine may outlast a request, since it compiles.
const rest = (time) => new Promise((resume) => setTimeout(resume, time));

let [newest, choice] = [null, {}];
let fitted = {}; // The server's last answer, with what it was asked.
let isAsking = false;

/** The slider over k, beside the window's curve of error against k. */
function showSlider(k, errors) {
  const at = (count) => [6 + (108 * (count - 1)) / Math.max(errors.length - 1, 1), 28 - (22 * (errors[count - 1] ?? 0)) / (Math.max(...errors) || 1)];
  byId("curve-line").setAttribute("points", errors.map((_, before) => at(before + 1)).join(" "));
  for (const [id, count] of [["curve-auto", newest.auto_k], ["curve-chosen", k]]) byId(id).setAttribute("transform", `translate(${at(count)})`);
  Object.assign(byId("k"), { max: Math.max(errors.length, 1), value: k });
  byId("auto").setAttribute("aria-pressed", choice.k === null);
  byId("meet").setAttribute("aria-pressed", choice.meet);
}

/** What to ask for, or null if the window's own lines will do. */
function wanted() {
  const [[from, to], stop] = [getView(), newest.start + newest.close.length];
  const isStored = newest.window_start > 0 && from < newest.window_start - 0.05 * (to - from);
  if (!isStored && !choice.meet) return null;
  const end = isStored ? Math.max(Math.min(Math.round(to) + 1, stop), 0) : stop;
  const start = Math.min(Math.max(isStored ? Math.round(from) : newest.window_start, end - MOST_FITTED, 0), end);
  const k = Math.min(choice.k ?? (isStored ? 0 : newest.auto_k), newest.max_k);
  return { isStored, query: { symbol: newest.symbol, every: newest.every ?? "tick", start, stop: end, k, ...(choice.meet && { meet: 1 }) } };
}

async function ask() {
  isAsking = true;
  await rest(BEFORE_A_FIT);
  const [asked, run] = [wanted(), choice.run];
  const answer = asked && (await get("lines", asked.query).catch(() => rest(AFTER_FAILURE)));
  isAsking = false;
  if (answer) fitted = { ...asked, ...answer, run };
  showLines();
}

export function showLines(data = newest, chosen = choice) {
  [newest, choice] = [data, chosen];
  if (!newest) return;
  const errors = newest.sse.map((sse) => sse / (newest.start + newest.close.length - newest.window_start));
  const [k, asked] = [Math.max(Math.min(choice.k ?? newest.auto_k, errors.length), 1), wanted()];
  // Until the next answer comes, the last one is still true of its own points.
  const holds = asked && fitted.run === choice.run && ["symbol", "every", "meet"].every((name) => fitted.query?.[name] === asked.query[name]);
  const { lines, gmse, is_exact, isStored } = holds ? fitted : { lines: newest.partitions[k - 1] ?? [], gmse: errors[k - 1], is_exact: true };
  if (asked && !isAsking && !(holds && JSON.stringify(asked.query) === JSON.stringify(fitted.query))) ask();
  showSlider(holds && choice.k === null ? lines.length : k, errors);
  byId("curve").classList.toggle("idle", Boolean(holds));
  const words = [`k = ${lines.length}`, `GMSE ${Number(gmse?.toPrecision(3))}`, isStored && "of the points in sight", !is_exact && "best found, not proved"];
  if (holds && fitted.query.stop - fitted.query.start === MOST_FITTED) words.push(`only the last ${counted(MOST_FITTED, "point")} are fitted`);
  words.push(asked && !holds && "fitting…");
  setText(byId("k-text"), lines.length ? words.filter(Boolean).join("  ·  ") : "");
  showOverlay({ lines, meet: Boolean(holds && choice.meet), line: newest.line });
}
