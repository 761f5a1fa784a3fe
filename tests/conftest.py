import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest
from hypothesis import settings

from .helpers import IS_WINDOWS, ROOT, free_port, heed_signals

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
heed_signals()


def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


class Broker:
    """A real MQTT broker on loopback: mosquitto, or else amqtt."""

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *mosquitto_settings):
        config = self.folder / "broker.conf"
        if shutil.which("mosquitto"):
            lines = [f"user {getpass.getuser()}", "max_queued_messages 0", f"listener {self.port} 127.0.0.1"]
            config.write_text("\n".join([*lines, "allow_anonymous true", *mosquitto_settings, ""]))
            command = ["mosquitto", "-c", config]
        else:
            amqtt = ROOT / ".venv-broker/bin/amqtt"
            if mosquitto_settings or not amqtt.exists():
                pytest.skip("needs mosquitto on PATH" + ("" if mosquitto_settings else ", or `python tasks.py test`"))
            listener = f"listeners: {{default: {{type: tcp, bind: '127.0.0.1:{self.port}'}}}}"
            plugin = "plugins: {amqtt.plugins.authentication.AnonymousAuthPlugin: {allow_anonymous: true}}"
            config.write_text(f"{listener}\n{plugin}\n")
            command = [amqtt, "-c", config]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for _ in range(400):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.05)
        pytest.fail("the broker did not start")

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()


@pytest.fixture(autouse=True, scope="session")
def usual_encoding():
    """The tests read their own files as UTF-8. The commands that they start must manage without that help."""
    os.environ.pop("PYTHONUTF8", None)


@pytest.fixture
def broker(tmp_path):
    if IS_WINDOWS:
        pytest.skip("on Windows, no one event loop runs both an MQTT client and processes")
    broker = Broker(tmp_path)
    yield broker
    broker.stop()
