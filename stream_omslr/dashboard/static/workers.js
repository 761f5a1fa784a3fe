// A group's workers, and how far behind each is.

import { byId, element } from "./text.js";

export function showWorkers(workers) {
  byId("workers-card").hidden = !workers;
  const rows = (workers ?? []).map(({ worker, partitions, lag }) => {
    const cells = [worker ?? "No worker", partitions.length, lag].map((value) => element("td", "", value.toLocaleString("en-US")));
    return Object.assign(element("tr", worker ? "" : "down", ...cells), { title: partitions.join(", ") });
  });
  byId("workers").replaceChildren(...rows);
}
