"""Prometheus metrics, read when scraped, so that ticks pay nothing for them."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .data_sources import Monitored

_COUNTERS = {
    "ticks": "Ticks accepted",
    "rejected": "Messages and ticks rejected",
    "duplicates": "Repeats dropped",
    "alerts": "Trend alerts raised",
    "reconnects": "Connections made again",
}
MEANINGS = _COUNTERS | {
    "connected": "1 while every connection is up",
    "symbols": "Symbols seen",
    "stale_symbols": "Symbols that have gone quiet",
    "dropping_symbols": "Symbols most of whose ticks are dropped",
    "lag_seconds": "From the last tick's own time to its handling",
    "notifications_waiting": "Notifications not yet delivered",
    "partitions": "Partitions that this worker has",
    "workers": "Workers that have a partition",
    "lag_messages": "Messages of a partition that are yet to be taken",
}


class Metrics(Collector):
    def __init__(self, source: Monitored) -> None:
        self._source = source
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        values = self._source.counts() | self._source.measures()
        for name in filter(values.__contains__, MEANINGS):
            kind = CounterMetricFamily if name in _COUNTERS else GaugeMetricFamily
            value = values[name]
            if isinstance(value, dict):
                family = kind(f"omslr_{name}", MEANINGS[name], labels=["partition"])
                for partition, each in value.items():
                    family.add_metric([partition], each)
            else:
                family = kind(f"omslr_{name}", MEANINGS[name], value)
            yield family
