// The server, and what the page says of its feed and of the connection to it.

import { byId, setText } from "./text.js";

const FEED = {
  live: ["● Live", "live"],
  replay: ["▶ Replay", "trade"],
  ended: ["■ Ended", "stored"],
  "replay ended": ["■ Replay ended", "stored"],
  stored: ["▤ Stored", "stored"],
  stale: ["◌ Stale", "stale", "The feed is connected, but every symbol has gone quiet."],
  dropping: ["! Dropping", "stale", "Most ticks of a symbol are being dropped. The feed notices, in the list of alerts, say why."],
  down: ["✕ Feed down", "down", "The feed is down. These prices are old; the monitor keeps trying to reconnect."],
  unworked: ["✕ No worker", "down", "Some partitions have no worker, so their prices are old. Start a worker, or wait for a takeover."],
  "broker away": ["✕ Broker down", "down", "Kafka's broker does not answer, so these prices are old. The collector keeps trying."],
  lost: ["✕ No connection", "down", "This page has lost its connection to stream-omslr. It keeps trying to reconnect."],
  refused: ["✕ Token refused", "down", "The dashboard's token has changed. Reload the page, and give the new one."],
};

// The browser may then hold further requests at its prompt until they time out, which is no lost connection.
let isRefused = false;

export async function get(route, query = {}, patience = 10_000) {
  const folder = location.pathname.replace(/[^/]*$/, "");
  const address = `${location.origin}${folder}api/${route}?${new URLSearchParams(query)}`;
  const response = await fetch(address, { headers: { "X-Requested-With": "fetch" }, signal: AbortSignal.timeout(patience) });
  isRefused = response.status === 401;
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `HTTP ${response.status}`), { status: response.status });
}

function show(name) {
  const [text, tone, warning = ""] = FEED[name];
  setText(byId("feed"), text, `pill ${tone}`);
  setText(byId("banner"), warning);
  byId("banner").hidden = !warning;
}

export function showFeed({ feed, replay, workers, is_broker_away }) {
  if (is_broker_away) return show("broker away");
  if (workers && feed === "down") return show("unworked");
  show((replay && { live: "replay", ended: "replay ended" }[feed]) || feed);
}

export const showFailure = () => show(isRefused ? "refused" : "lost");
