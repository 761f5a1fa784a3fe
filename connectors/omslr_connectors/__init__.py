"""Price feeds as async iterators of `Tick`, and price files as plain iterators of it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .files.reader import read_ticks
    from .messages import JsonMessages
    from .model import FeedError, Status, Tick
    from .mqtt import MqttSource
    from .opening import open_source
    from .websocket import WebSocketSource

__all__ = ["FeedError", "JsonMessages", "MqttSource", "Status", "Tick", "WebSocketSource", "open_source", "read_ticks"]

# Imported on first use: reading a file should not load the network libraries.
_HOMES = {
    "FeedError": "model",
    "JsonMessages": "messages",
    "MqttSource": "mqtt",
    "Status": "model",
    "Tick": "model",
    "WebSocketSource": "websocket",
    "open_source": "opening",
    "read_ticks": "files.reader",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
