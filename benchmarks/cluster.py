"""A real Dask scheduler and worker processes, all on 127.0.0.1."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from .common import free_port


@contextmanager
def loopback_cluster(workers: int = 2, env: dict[str, str] | None = None) -> Iterator[str]:
    from distributed import Client

    port = str(free_port())
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", port], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * workers]
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder, "env": env}
        processes = [
            subprocess.Popen([sys.executable, "-m", "dask", *command, *local], **quiet) for command in commands
        ]
        try:
            with Client(address, timeout=60) as client:
                client.wait_for_workers(workers, timeout=60)
            yield address
        finally:
            for process in processes:
                process.kill()
                process.wait()
