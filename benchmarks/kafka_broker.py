"""python -m benchmarks.kafka_broker [PORT]: one node of Apache Kafka on 127.0.0.1, on a temporary folder."""

import base64
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

HOME = Path(__file__).resolve().parent.parent / ".kafka"
_CAN_RUN = sys.platform != "win32" and shutil.which("java") and shutil.which("mvn")
MISSING = None if _CAN_RUN else "a real Kafka broker needs Linux or macOS, with Java 17 and Maven on PATH"
_JAVA = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"]


def fetch_jars() -> Path:
    import fcntl  # Windows has none, and its tests import this module.

    HOME.mkdir(exist_ok=True)
    with open(HOME / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (HOME / "jars").is_dir():
            pom, draft = Path(__file__).with_name("kafka_broker.pom.xml"), HOME / "draft"
            subprocess.run(
                ["mvn", "-q", "-B", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={draft}"], check=True
            )
            draft.rename(HOME / "jars")
    return HOME / "jars"


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Broker:
    """With a certificate and key in one `pem` file, `secure_port` takes TLS and the login alice, `password`.

    `certified_port` then takes that certificate from clients. On both, access lists count. `more` are any settings.
    """

    password = "hush-hush-hush"

    def __init__(
        self, port: int | None = None, pem: Path | None = None, is_brief: bool = False, more: dict | None = None
    ) -> None:
        self.certified_port = _free_port()
        self.port, self.secure_port, controller = port or _free_port(), _free_port(), _free_port()
        self.url, self._folder = f"kafka://127.0.0.1:{self.port}", tempfile.TemporaryDirectory(prefix="kafka-")
        self.folder, listeners = Path(self._folder.name), f"PLAINTEXT://127.0.0.1:{self.port}"
        listeners += f",SASL_SSL://127.0.0.1:{self.secure_port},SSL://127.0.0.1:{self.certified_port}" * bool(pem)
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL",
            "log.dirs": self.folder / "logs",
            "auto.create.topics.enable": "false",
            "log.retention.ms": -1,  # Or messages that bear old stamps would go at its next look.
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 2000,
        }
        if pem:
            login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_alice="{self.password}";'
            settings |= {"sasl.enabled.mechanisms": "PLAIN", "listener.name.sasl_ssl.plain.sasl.jaas.config": login}
            settings |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": pem}
            settings |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": pem}
            settings["listener.name.ssl.ssl.client.auth"] = "required"
            settings["authorizer.class.name"] = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
            settings["super.users"] = "User:ANONYMOUS;User:CN=127.0.0.1"
        settings |= more or {}
        self._file = self.folder / "server.properties"
        self._file.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        # A short life does not repay the optimising compiler.
        self._java = [*_JAVA, *["-XX:TieredStopAtLevel=1"] * is_brief, "-cp", f"{fetch_jars()}/*"]
        cluster = base64.urlsafe_b64encode(b"\0" + os.urandom(15)).decode().rstrip("=")
        self._run("kafka.tools.StorageTool", "format", "-t", cluster, "-c", self._file).wait()

    def _run(self, *arguments) -> subprocess.Popen:
        with open(self.folder / "output", "a") as output:
            return subprocess.Popen([*self._java, *arguments], stdout=output, stderr=output, cwd=self.folder)

    def start(self) -> None:
        self.process, deadline = self._run("kafka.Kafka", self._file), time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < deadline:
            # The port opens early, so this asks for the versions of the broker's API, and waits for the answer.
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 60) as client:
                client.sendall(bytes.fromhex("0000000a 0012 0000 00000001 0000"))
                if client.recv(4):
                    return
            time.sleep(0.1)
        self.stop()
        raise RuntimeError(
            f"Kafka did not start; is port {self.port} free?\n{(self.folder / 'output').read_text()[-2000:]}"
        )

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> "Broker":
        self.start()
        return self

    def __exit__(self, *_) -> None:
        self.stop()
        self._folder.cleanup()


if __name__ == "__main__":
    if MISSING:
        sys.exit(MISSING)
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Broker(int(sys.argv[1]) if sys.argv[1:] else 9092) as broker:
        print(f"Kafka is ready at {broker.url}. Ctrl-C stops it, and its data goes with it.", flush=True)
        broker.process.wait()
