import asyncio
import json
import re
from contextlib import asynccontextmanager

import aiohttp

from ..helpers import running


@asynccontextmanager
async def dashboard(port, *arguments, **options):
    """A watch that takes its ticks from `send`."""
    async with running(
        "watch", "-", "--json", "--dashboard", port, *arguments, stdin=asyncio.subprocess.PIPE, **options
    ) as command:
        await command.until("connected")

        async def send(rows):
            command.process.stdin.write(json.dumps(rows).encode() + b"\n")
            await command.process.stdin.drain()

        command.send = send
        yield command


@asynccontextmanager
async def viewing(port, state):
    async with running("view", state, "--dashboard", port) as command:
        await command.until("Ctrl-C")
        yield command


async def get(port, route, **options):
    async with aiohttp.request("GET", f"http://127.0.0.1:{port}{route}", **options) as response:
        return response.status, await (response.json() if "json" in response.content_type else response.text())


async def view_of(page):
    return tuple(map(int, re.fullmatch(r"(-?\d+)-(-?\d+)", await page.get_attribute("#chart", "data-view")).groups()))
