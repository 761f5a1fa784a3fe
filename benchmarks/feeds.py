"""Loopback feeds in processes of their own. They send prepared bytes, so that the server is never the limit."""

import json
import multiprocessing
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from websockets.frames import Frame, Opcode
from websockets.server import ServerProtocol

from .common import free_port
from .synthetic import switching_walk

_BLOCK_TICKS = 20_000


def payload_blocks(symbols: int, count: int) -> Iterator[list[bytes]]:
    """Plain messages with times and ids, one tick each, the symbols in turn."""
    random, rounds = np.random.default_rng(0), count // symbols
    series = np.column_stack([switching_walk(random, rounds) for _ in range(symbols)])
    block = max(_BLOCK_TICKS // symbols, 1)
    for first in range(0, rounds, block):
        yield [
            b'{"symbol":"S%d","price":%.2f,"time":%d,"id":%d}' % (symbol, price, 1_700_000_000_000 + 250 * turn, turn)
            for turn, row in enumerate(series[first : first + block].tolist(), first)
            for symbol, price in enumerate(row)
        ]


def _frame(payload: bytes) -> bytes:
    return Frame(Opcode.TEXT, payload).serialize(mask=False)


def _accept(listener: socket.socket) -> socket.socket:
    client, protocol = listener.accept()[0], ServerProtocol()
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    protocol.receive_data(client.recv(65536))
    protocol.send_response(protocol.accept(protocol.events_received()[0]))
    client.sendall(b"".join(protocol.data_to_send()))
    return client


def _serve(listener: socket.socket, ready, symbols: int, count: int, rate: int) -> None:
    if rate:
        ticks = [json.loads(payload) for block in payload_blocks(symbols, count) for payload in block]
    else:
        blocks = [b"".join(map(_frame, block)) for block in payload_blocks(symbols, count)]
    ready.set()
    while True:
        with _accept(listener) as client, suppress(OSError):
            if rate:
                for at, tick in enumerate(ticks):
                    client.sendall(_frame(json.dumps(tick | {"time": time.time_ns()}).encode()))
                    if at % (rate // 1000) == 0:
                        time.sleep(0.001)
            else:
                for block in blocks:
                    client.sendall(block)
                    _answer_pings(client)
            client.recv(1)


def _answer_pings(client: socket.socket) -> None:
    """A client's ping is two bytes, a mask of four and four of data."""
    with suppress(BlockingIOError):
        ping = client.recv(10, socket.MSG_DONTWAIT)
        if ping[:1] == b"\x89":
            data = bytes(a ^ b for a, b in zip(ping[2:6], ping[6:], strict=True))
            client.sendall(Frame(Opcode.PONG, data).serialize(mask=False))


@contextmanager
def websocket_feed(symbols: int, count: int, rate: int = 0) -> Iterator[str]:
    """Each client gets `count` ticks: flat out, or about `rate` a second and stamped as they are sent."""
    context = multiprocessing.get_context("spawn")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        ready = context.Event()
        server = context.Process(target=_serve, args=(listener, ready, symbols, count, rate))
        server.start()
        try:
            ready.wait(300)
            yield f"ws://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.kill()


@contextmanager
def mosquitto() -> Iterator[int]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "broker.conf")
        config.write_text(
            f"max_queued_messages 0\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
        )
        with subprocess.Popen([shutil.which("mosquitto"), "-c", config], stderr=subprocess.DEVNULL) as broker:
            try:
                time.sleep(0.5)
                yield port
            finally:
                broker.kill()
