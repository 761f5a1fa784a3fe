// Numbers and times as text, and the one way text gets into the page: never as markup.

export const byId = (id) => document.getElementById(id);
export const ARROWS = { up: "▲", down: "▼", flat: "■" };

export function setText(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

const cents = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const digits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 6 });

export const money = (value) => cents.format(value);
export const price = (value) => (Math.abs(value) >= 1000 ? cents : digits).format(value);

export function percent(share) {
  if (share === null) return "";
  const size = Math.abs(100 * share);
  return `${share < 0 ? "−" : "+"}${size >= 1 ? size.toFixed(1) : size.toFixed(size >= 0.01 ? 3 : 4)}%`;
}

export function moment(iso, index) {
  if (!iso) return `#${index}`;
  return /T00:00:00(\.0+)?Z/.test(iso) ? iso.slice(0, 10) : iso.slice(0, 19).replace("T", " ");
}
