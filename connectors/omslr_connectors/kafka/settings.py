"""The settings that every client of a cluster has: its login, and what the user adds."""

import os
from collections.abc import Mapping
from typing import Any

from ..errors import UsageError
from ..secrets import remember
from ..tls import client_context

LOGIN = "OMSLR_KAFKA_USERNAME", "OMSLR_KAFKA_PASSWORD"
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_SECRET_WORDS = ("password", "secret", "key.pem", "jaas", "passphrase", "oauthbearer.config")
# With other values for these, ticks could be lost or repeated, or the value would have no effect.
_OURS = frozenset(
    """bootstrap.servers metadata.broker.list group.id group.instance.id group.protocol transactional.id
    enable.idempotence enable.auto.commit auto.offset.reset isolation.level enable.partition.eof
    partition.assignment.strategy delivery.report.only.error debug log_level log.queue""".split()  # noqa: SIM905
)
_SAME_AS = {"compression.codec": "compression.type", "sasl.mechanisms": "sasl.mechanism"}


def security(has_tls: bool, ca_file: str | None) -> dict[str, Any]:
    config: dict[str, Any] = {"security.protocol": "ssl" if has_tls else "plaintext"}
    if has_tls and ca_file:
        client_context(ca_file)  # It explains a bad file.
        config["ssl.ca.location"] = ca_file
    user, password = map(os.environ.get, LOGIN)
    if user or password:
        mechanism = os.environ.get("OMSLR_KAFKA_MECHANISM", _MECHANISMS[0]).upper()
        if not (user and password and mechanism in _MECHANISMS):
            raise UsageError(
                f"a login needs {' and '.join(LOGIN)}; OMSLR_KAFKA_MECHANISM takes {', '.join(_MECHANISMS)}"
            )
        config["security.protocol"] = f"sasl_{config['security.protocol']}"
        config |= {"sasl.mechanism": mechanism, "sasl.username": user, "sasl.password": remember(password)}
    return config


def users_settings(given: Mapping[str, str], has_tls: bool) -> dict[str, str]:
    """A mechanism of SASL turns that on."""
    settings = {_SAME_AS.get(name, name): value for name, value in given.items()}
    for name, value in settings.items():
        if name in _OURS:
            raise UsageError(f"--kafka-option cannot set {name}, which stream-omslr depends on; drop it")
        if any(word in name for word in _SECRET_WORDS):
            remember(value)
    if "sasl.mechanism" in settings:
        settings.setdefault("security.protocol", "sasl_ssl" if has_tls else "sasl_plaintext")
    is_encrypted = settings.get("security.protocol", "ssl" if has_tls else "").lower().endswith("ssl")
    if not is_encrypted and (has_tls or any(name.startswith("ssl.") for name in settings)):
        raise UsageError("the address and --kafka-option disagree on TLS; write kafkas:// to use it, or kafka://")
    return settings
