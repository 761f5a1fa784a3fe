// What the three plots share.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function axis(options = {}) {
  return {
    stroke: () => colour("muted"),
    font: "11px system-ui, sans-serif",
    grid: { stroke: () => colour("edge"), width: 1 },
    ticks: { show: false },
    ...options,
  };
}

export function makePlot(holder, options) {
  const size = () => ({ width: Math.max(holder.clientWidth, 100), height: Math.max(holder.clientHeight, 60) });
  const plot = new uPlot({ ...size(), legend: { show: false }, ...options }, [[], []], holder);
  new ResizeObserver(() => plot.setSize(size())).observe(holder);
  return plot;
}
