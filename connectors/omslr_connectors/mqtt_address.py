"""The address of an MQTT broker, and clients for it."""

import os
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt

from .errors import UsageError
from .model import FeedError, Reconnect
from .secrets import new_client_id, remember
from .tls import client_context, untrusted

_BAD_LOGIN = (4, 5, 134, 135)  # CONNACK codes of MQTT 3.1.1 and 5.


@dataclass(frozen=True)
class MqttAddress:
    topic: str
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def from_url(cls, url: str, ca_file: str | None = None, *, wildcards: bool) -> "MqttAddress":
        """`mqtt://[USER[:PASSWORD]@]HOST[:PORT]/TOPIC`; the environment fills in a missing user or password."""
        try:
            parts = urlsplit(url, allow_fragments=False)  # '#' is a wildcard here.
            topic = unquote(parts.path[1:] + (f"?{parts.query}" if parts.query else ""))
            port = parts.port or (8883 if parts.scheme == "mqtts" else 1883)
            if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
                raise ValueError
            (aiomqtt.Wildcard if wildcards else aiomqtt.Topic)(topic)
        except ValueError:
            rule = "'+' is a whole level, and '#' the last" if wildcards else "with no wildcard"
            raise UsageError(f"that is not an MQTT address; write mqtt://HOST:PORT/TOPIC ({rule})") from None
        password = unquote(parts.password or "") or os.environ.get("OMSLR_MQTT_PASSWORD")
        options = {
            "hostname": parts.hostname,
            "port": port,
            "username": unquote(parts.username or "") or os.environ.get("OMSLR_MQTT_USERNAME"),
            "password": password and remember(password),
            "tls_context": client_context(ca_file) if parts.scheme == "mqtts" else None,
        }
        return cls(topic, options)

    def client(self, **options: Any) -> aiomqtt.Client:
        options.setdefault("identifier", new_client_id())  # A broker need not take an empty one.
        return aiomqtt.Client(**self.options, timeout=10, **options)


def explain(error: aiomqtt.MqttError, has_connected: bool) -> Exception:
    code = getattr(error, "rc", None)
    if type(error).__name__ == "MqttConnectError" and getattr(code, "value", code) in _BAD_LOGIN:
        return FeedError(f"the broker refused the login ({code}); check OMSLR_MQTT_USERNAME and OMSLR_MQTT_PASSWORD")
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return untrusted(error, has_connected)
    return Reconnect(str(error))
