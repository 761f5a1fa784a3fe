"""Where notifications go: a webhook, an MQTT topic, or anything that Apprise reaches."""

import asyncio
import copy
import hashlib
import json
import logging
import re
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import quote, urljoin, urlsplit

from .errors import UsageError
from .extras import require_extra
from .mqtt_address import MqttAddress
from .secrets import public_address, split_address
from .tls import client_context
from .web import open_session, proxy_for, retry_after

_TIMEOUT = 10.0
_MOST_REDIRECTS = 5
_answers = threading.local()


class Refused(Exception):
    """The target will never take this message."""


class Postponed(ConnectionError):
    def __init__(self, cause: str, wait: float) -> None:
        super().__init__(cause)
        self.wait = wait


class Limit(NamedTuple):
    """So many messages at once, and then one in so many seconds."""

    burst: int
    seconds: float


# A little under what each allows. ntfy.sh takes 60 and then one in 5 s, and 250 a day; Telegram 20 a minute.
_LIMITS = {"ntfy": (Limit(50, 5.5), Limit(100, 600.0)), "Telegram": (Limit(10, 10.0),)}
_TITLE_ROOM = 80
_NOT_OF_THE_MESSAGE = (401, 403, 404, 405, 407, 408)  # Answers that every message would get, until the user acts.
_USUAL_LIMITS = (Limit(15, 3.0),)
_LONGEST_TEXT = 3500  # Past 4,096 bytes, ntfy makes a file of it and Telegram refuses it.


class Destination:
    """Targets of one `pool` share their `limits`. `room` is the longest text, in bytes."""

    is_human = takes_pictures = False
    limits: tuple[Limit, ...] = ()
    pool = ""
    room = _LONGEST_TEXT

    def __init__(self, url: str, identity: str) -> None:
        self.name = public_address(url)
        self.key = hashlib.sha256(identity.encode()).hexdigest()[:16]  # The address itself may be a secret.

    async def send(self, event_json: str, title: str, words: str, picture: bytes | None = None) -> None:
        """Raises if it should be tried again."""
        raise NotImplementedError

    async def close(self) -> None:
        pass


class Webhook(Destination):
    def __init__(self, url: str, identity: str, ca_file: str | None) -> None:
        if not split_address(url).hostname or split_address(url).port == 0:
            raise UsageError("a webhook needs a host, as in https://HOST/PATH")
        super().__init__(url, identity)
        self._url = url
        self._tls = client_context(ca_file)
        self._proxy = proxy_for(url)
        self._session: Any = None

    async def send(self, event_json: str, title: str, words: str, picture: bytes | None = None) -> None:
        url = self._url
        for hops in range(_MOST_REDIRECTS):
            status, headers = await self._post(url, event_json)
            if status < 300:
                return
            if status >= 400:
                is_final = status in (400, 413, 422) or (hops and status in (404, 405))
                cause = f"HTTP {status} after a redirect" if hops else f"HTTP {status}"
                raise Refused(cause) if is_final else Postponed(cause, retry_after(headers.get("Retry-After")))
            url = _redirected(url, status, headers.get("Location"))
        raise Refused("it redirects in a circle")

    async def _post(self, url: str, event_json: str) -> tuple[int, Any]:
        self._session = self._session or open_session(self._proxy, _TIMEOUT)
        headers = {"Content-Type": "application/json"}
        if event_id := json.loads(event_json).get("id"):
            headers["Idempotency-Key"] = quote(event_id, safe=":@")
        try:
            async with self._session.post(
                url, data=event_json, headers=headers, ssl=self._tls, allow_redirects=False
            ) as response:
                return response.status, response.headers
        except Exception as error:
            raise ConnectionError(type(error).__name__) from None  # Its text may hold the whole address.

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None


def _redirected(url: str, status: int, location: str | None) -> str:
    """The event is posted again, but only to the host that the user named, and never with less protection."""
    with suppress(ValueError):
        old = urlsplit(url)
        new = urlsplit(moved := urljoin(url, location or ""))
        if location and status != 303 and new.hostname == old.hostname and new.scheme in (old.scheme, "https"):
            return moved
    raise Refused(f"HTTP {status} redirects it elsewhere; give --notify the final address")


class MqttTopic(Destination):
    def __init__(self, url: str, identity: str, ca_file: str | None) -> None:
        self._broker = MqttAddress.from_url(url, ca_file, wildcards=False)
        super().__init__(url, identity)

    async def send(self, event_json: str, title: str, words: str, picture: bytes | None = None) -> None:
        async with self._broker.client() as client:
            await client.publish(self._broker.topic, event_json, qos=1)


class AppriseTarget(Destination):
    """One service and one recipient, so that a retry repeats the message to no other."""

    is_human = True

    def __init__(self, url: str, identity: str, service: Any, place: str) -> None:
        super().__init__(url, identity + place)
        self._service, self.name = service, self.name + place
        self._answer: Any = None
        self._kind = str(service[0].service_name)
        send = service[0].send
        self.limits = _LIMITS.get(self._kind, _USUAL_LIMITS)
        self.takes_pictures = bool(service[0].attachment_support)
        # ntfy counts a sender's messages over all topics.
        self.pool = f"ntfy {service[0].host}:{service[0].port}" if self._kind == "ntfy" else self.key
        self.pool = hashlib.sha256(self.pool.encode()).hexdigest()[:16]
        # A service that has a title of its own may still count it with the text, as Discord does.
        self.room = max(min(service[0].body_maxlen - _TITLE_ROOM, _LONGEST_TEXT), 80)

        def send_and_keep_answer(*arguments: Any, **options: Any) -> Any:
            _answers.last = None  # Apprise may call this on a thread of its own.
            try:
                return send(*arguments, **options)
            finally:
                self._answer = _answers.last

        service[0].send = send_and_keep_answer

    async def send(self, event_json: str, title: str, words: str, picture: bytes | None = None) -> None:
        outcome: Future[Exception | None] = Future()
        outcome.set_running_or_notify_cancel()
        if self._kind in ("Discord", "Slack"):  # Or a symbol could call everyone in the channel.
            title, words = (re.sub("([@<])", "\\1\N{ZERO WIDTH SPACE}", text) for text in (title, words))

        def notify() -> None:
            with suppress(Exception), TemporaryDirectory() as folder:
                if picture:
                    Path(folder, "chart.png").write_bytes(picture)
                files = str(Path(folder, "chart.png")) if picture else None
                if self._service.notify(body=words, title=title, body_format="text", attach=files):
                    return outcome.set_result(None)
            return outcome.set_result(_failure(self._answer))

        threading.Thread(target=notify, daemon=True).start()  # A hung service must not hold up our exit.
        if failure := await asyncio.wait_for(asyncio.wrap_future(outcome), 6 * _TIMEOUT):
            raise failure


def _failure(answer: Any) -> Exception:
    status = 0 if answer is None else answer.status_code
    if status == 429 or status >= 500:
        cause = "the service's limit of messages is reached" if status == 429 else "the service is in trouble"
        return Postponed(f"HTTP {status}: {cause}", retry_after(answer.headers.get("Retry-After")))
    if status >= 400 and status not in _NOT_OF_THE_MESSAGE:
        return Refused(f"HTTP {status}")
    return ConnectionError("the service did not take it; check the token, the recipient and the network")


@cache
def _keep_answers() -> None:
    """Apprise says only that a service failed. Its HTTP answer says why, and for how long."""
    import requests

    send = requests.Session.send

    def send_and_keep(*arguments: Any, **options: Any) -> Any:
        _answers.last = send(*arguments, **options)
        return _answers.last

    requests.Session.send = send_and_keep  # type: ignore[method-assign]


def _apprise_targets(url: str, identity: str) -> list[Destination]:
    name = public_address(url)
    apprise = require_extra("apprise", "notify", f"Notifying {name}")
    logging.getLogger("apprise").disabled = True  # It logs addresses, tokens and all.
    if not (whole := apprise.Apprise()).add(url):
        raise UsageError(f"Apprise does not understand the address {name}; check it against Apprise's documentation")
    if any(service.service_name == "ntfy" and _lacks_a_topic(service) for service in whole):
        raise UsageError("an ntfy topic is 1 to 64 letters, digits, - and _, as in ntfy://my-topic; change yours")
    _keep_answers()
    services = [apprise.Apprise(single) for service in whole for single in _one_for_each_recipient(service)]
    places = [f" ({at + 1} of {len(services)})" if len(services) > 1 else "" for at in range(len(services))]
    return [AppriseTarget(url, identity, service, place) for service, place in zip(services, places, strict=True)]


def _lacks_a_topic(ntfy: Any) -> bool:
    """Apprise passes over a bad one, and then sends to no one."""
    return not ntfy.topics or not all(re.fullmatch(r"[-_A-Za-z0-9]{1,64}", topic) for topic in ntfy.topics)


def _one_for_each_recipient(service: Any) -> list[Any]:
    for name in "targets", "channels", "topics":
        if isinstance(recipients := vars(service).get(name), list) and len(recipients) == len(service) > 1:
            copies = [copy.copy(service) for _ in recipients]
            for single, recipient in zip(copies, recipients, strict=True):
                setattr(single, name, [recipient])
            return copies
    return [service]


def open_targets(url: str, identity: str, ca_file: str | None = None) -> list[Destination]:
    """`identity` ties waiting events to the target across restarts: the address before secrets are filled in."""
    if "://" not in url:
        raise UsageError("--notify takes an address such as https://HOST/PATH, mqtt://HOST/TOPIC or tgram://TOKEN/CHAT")
    if url.startswith(("http://", "https://")):
        return [Webhook(url, identity, ca_file)]
    if url.startswith(("mqtt://", "mqtts://")):
        return [MqttTopic(url, identity, ca_file)]
    return _apprise_targets(url, identity)
