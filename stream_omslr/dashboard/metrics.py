"""Prometheus metrics, read from the run when scraped, so that ticks pay nothing for them."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..live.run import LiveRun


class RunCollector(Collector):
    def __init__(self, run: LiveRun) -> None:
        self._run = run
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        run, counts = self._run, self._run.counts()
        counters = {
            "ticks": ("Ticks accepted", counts["ticks"]),
            "rejected": ("Messages and ticks rejected", counts["rejected"]),
            "duplicates": ("Repeats dropped", counts["duplicates"]),
            "alerts": ("Trend alerts raised", counts["alerts"]),
            "reconnects": ("Connections made again", run.tally["reconnects"]),
        }
        gauges = {
            "connected": ("1 while every connection is up", run.is_connected),
            "symbols": ("Symbols seen", len(run.pipeline.symbols)),
            "stale_symbols": ("Symbols that have gone quiet", len(run.stale)),
            "dropping_symbols": ("Symbols most of whose ticks are dropped", len(run.drops.dropping)),
            "lag_seconds": (
                "From the last tick's own time to its handling",
                float("nan") if run.lag is None else run.lag,
            ),
            "notifications_waiting": ("Notifications not yet delivered", run.notifier.waiting if run.notifier else 0),
        }
        for kind, metrics in (CounterMetricFamily, counters), (GaugeMetricFamily, gauges):
            for name, (meaning, value) in metrics.items():
                yield kind(f"omslr_{name}", meaning, value=value)
