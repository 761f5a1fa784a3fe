"""Where notifications go: a webhook, an MQTT topic, or anything that Apprise reaches."""

import asyncio
import hashlib
import json
import logging
import threading
from concurrent.futures import Future
from typing import Any
from urllib.parse import quote

from .broker import Broker
from .errors import UsageError
from .extras import require_extra
from .secrets import public_address, split_address
from .tls import client_context

_TIMEOUT = 10.0


class Refused(Exception):
    """The target will never take this event."""


class Target:
    def __init__(self, url: str, identity: str) -> None:
        self.name = public_address(url)
        self.key = hashlib.sha256(identity.encode()).hexdigest()[:16]  # The address itself may be a secret.

    async def send(self, event_json: str, words: str) -> None:
        """Raises if it should be tried again."""
        raise NotImplementedError

    async def close(self) -> None:
        pass


class Webhook(Target):
    def __init__(self, url: str, identity: str, ca_file: str | None) -> None:
        if not split_address(url).hostname or split_address(url).port == 0:
            raise UsageError("a webhook needs a host, as in https://HOST/PATH")
        super().__init__(url, identity)
        self._url, self._tls = url, client_context(ca_file) if url.startswith("https") else True
        self._session: Any = None

    async def send(self, event_json: str, words: str) -> None:
        import aiohttp

        self._session = self._session or aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=_TIMEOUT))
        headers = {"Content-Type": "application/json"}
        if event_id := json.loads(event_json).get("id"):
            headers["Idempotency-Key"] = quote(event_id, safe=":")
        try:
            request = self._session.post(
                self._url, data=event_json, headers=headers, ssl=self._tls, allow_redirects=False
            )
            async with request as response:
                status = response.status
        except aiohttp.ClientError as error:
            raise ConnectionError(type(error).__name__) from None  # Its text may hold the whole address.
        if status >= 300:
            raise (Refused if status in (400, 413, 422) else ConnectionError)(f"HTTP {status}")

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()


class MqttTopic(Target):
    def __init__(self, url: str, identity: str, ca_file: str | None) -> None:
        self._broker = Broker.from_url(url, ca_file, wildcards=False)
        super().__init__(url, identity)

    async def send(self, event_json: str, words: str) -> None:
        async with self._broker.client() as client:
            await client.publish(self._broker.topic, event_json, qos=1)


class AppriseTarget(Target):
    def __init__(self, url: str, identity: str) -> None:
        super().__init__(url, identity)
        apprise = require_extra("apprise", "notify", f"Notifying {self.name}")
        logging.getLogger("apprise").disabled = True  # It logs addresses, tokens and all.
        self._service = apprise.Apprise()
        if not self._service.add(url):
            raise UsageError(
                f"Apprise does not understand the address {self.name}; check it against Apprise's documentation"
            )

    async def send(self, event_json: str, words: str) -> None:
        outcome: Future[bool] = Future()
        outcome.set_running_or_notify_cancel()
        event_id = json.loads(event_json).get("id")
        body = f"{words} [{event_id}]" if event_id else words

        def notify() -> None:
            try:
                outcome.set_result(bool(self._service.notify(body=body, title="stream-omslr", body_format="text")))
            except Exception:
                outcome.set_result(False)

        threading.Thread(target=notify, daemon=True).start()  # A hung service must not hold up our exit.
        if not await asyncio.wait_for(asyncio.wrap_future(outcome), 6 * _TIMEOUT):
            raise ConnectionError("the service did not take it")


def open_target(url: str, identity: str, ca_file: str | None = None) -> Target:
    """`identity` ties waiting events to the target across restarts: the address before secrets are filled in."""
    if "://" not in url:
        raise UsageError("--notify takes an address such as https://HOST/PATH, mqtt://HOST/TOPIC or tgram://TOKEN/CHAT")
    if url.startswith(("http://", "https://")):
        return Webhook(url, identity, ca_file)
    if url.startswith(("mqtt://", "mqtts://")):
        return MqttTopic(url, identity, ca_file)
    return AppriseTarget(url, identity)
