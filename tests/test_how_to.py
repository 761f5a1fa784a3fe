"""Each how-to's own commands and files, with loopback servers in place of the outside world."""

import asyncio
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import aiohttp
import aiomqtt
import numpy as np
import pandas
import pytest

from benchmarks.exchange import Exchange
from benchmarks.watchlist import Phone

from .helpers import KILL, ROOT, cli, eventually, feed, free_port, messages, running, sending, unix_only, webhook
from .state.folders import query

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text_of(name):
    return (ROOT / (name if "." in name else f"docs/how-to/{name}.md")).read_text().replace("\\\n", "")


def commands(name):
    return [shlex.split(line, comments=True) for line in re.findall(r"^stream-omslr (.*)", text_of(name), re.MULTILINE)]


def files(name):
    return dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", text_of(name), re.DOTALL))


def kraken():
    exchange = Exchange("kraken", ["BTC/USD"], minutes=11_000, ahead=4000)
    exchange.scripts = [(0, 3000)]
    return exchange


async def test_the_readmes_alerts():
    (command,) = (each for each in commands("README.md") if "${ALERT_URL}" in each)
    async with kraken().serving() as (_, *loopback), webhook(port := free_port()) as phone:
        secret = {"ALERT_URL": f"ntfy://127.0.0.1:{port}/topic"}
        async with running(*command, *loopback, "--max-ticks", 3000, env=secret) as process:
            assert (await process.ended()).code == 0
    assert "Watching kraken" in phone[0]["message"] and "BTC/USD 15m" in phone[0]["message"]


async def test_alerts_on_my_phone():
    symbols = [f"{coin}USDT" for coin in ("BTC", "ETH", "SOL", "XRP", "ADA", "LTC", "DOT", "TRX", "UNI")]
    exchange, phone = Exchange("binance", symbols, minutes=30_000, ahead=4000), Phone()
    moves = np.random.default_rng(2).normal(0, 1e-4, (len(symbols), len(exchange.times)))
    moves[:, : exchange.next] += 3e-6
    moves[0, exchange.next :][:3000] -= 4e-5
    moves[1:, exchange.next + 4500 :][:3000] -= np.linspace(4e-5, 6e-5, 8)[:, None]
    exchange.prices = dict(zip(symbols, np.round(100 * np.exp(moves.cumsum(axis=1)), 2), strict=True))
    pairs = [{"symbol": each, "quoteAsset": "USDT", "status": "TRADING", "quoteVolume": 1} for each in symbols]
    listings, candles = {"/api/v3/exchangeInfo": {"symbols": pairs}, "/api/v3/ticker/24hr": pairs}, exchange._binance
    exchange._binance = lambda request, query: listings.get(request.path) or candles(request, query)
    Path("watch.toml").write_text(files("phone")["watch.toml"])
    test, watch = commands("phone")
    async with exchange.serving() as (_, *loopback), phone.serving() as ntfy:
        for command, count in (test, 0), (watch, 4000), (watch, 4500):
            exchange.scripts, more = [(0, count + 20)], [*loopback, "--max-ticks", 9 * count] * bool(count)
            async with running(*command, *more, env={"ALERT_URL": ntfy}) as process:
                assert (await process.ended()).code == 0
            if count:
                query(Path("state"), "UPDATE meta SET value = json_set(value, '$.due', 0) WHERE key = 'digest'")
    for text in "This is a test", "Watching binance", "BTCUSDT 4h: ▼ DOWN", "8 of 9 turned down on 4h", "Lines: ":
        assert text in "\n".join(phone.messages)
    assert all(phone.pictures[1:])


def test_my_own_csv():
    wti = pandas.read_csv(ROOT / "replay_data/wti.csv", parse_dates=["date"])[5000:6500]
    columns = {"Date": wti["date"].dt.strftime("%d/%m/%Y"), "Close": wti["price"], "Adj Close": wti["price"] * 0.9}
    pandas.DataFrame(columns).to_csv("prices.csv", index=False)
    assert [cli(*command).code for command in commands("csv")] == [0] * 5
    assert sorted(os.listdir()) == ["alerts.png", "joined.png", "lines.csv", "lines.png", "prices.csv", "report.html"]
    assert len(pandas.read_csv("lines.csv")) == 6


async def test_my_own_feed():
    heard, example = [], json.loads(re.search(r"```json\n(.*?)```", text_of("feed"), re.DOTALL)[1])
    rows = [
        example["data"][0] | {"p": str(row["price"]), "ts": 1000 * row["time"], "seq": row["id"]}
        for row in messages(300)
    ]

    async def broker(client):
        heard.extend([client.request.headers["Authorization"], await client.recv()])
        await sending(example | {"data": rows})(client)

    async with feed(broker) as url:
        command = [{"wss://feed.example/v1": url, "8080": "0"}.get(word, word) for word in commands("feed")[0]]
        async with running(*command, "--max-ticks", 300, env={"FEED_KEY": "hush"}) as process:
            assert "▲ UP" in (await process.ended()).out
    assert heard == ["Bearer hush", '{"join": "ABC"}']
    Path("my_feed.py").write_text(files("feed")["my_feed.py"])
    piped, path = re.search(r"^python .*", text_of("feed"), re.MULTILINE)[0], Path(sys.executable).parent
    assert "▲ UP" in subprocess.check_output(piped, shell=True, text=True, env=os.environ | {"PATH": str(path)})


async def test_write_and_test_a_bot():
    Path("bot.py").write_text(files("bot")["bot.py"])
    backtest, sweep, live, view = commands("bot")
    assert "paper: bought" in cli(*backtest).out and Path("report.html").exists()
    assert len(cli(*sweep, "--json").of("sweep")) == 3
    async with kraken().serving() as (_, *loopback), running(*live, *loopback, "--max-ticks", 3000) as process:
        assert "paper: bought" in (await process.ended()).out
    async with running(*view) as process:
        await process.until("Ctrl-C")
        async with aiohttp.request("GET", re.search(r"http\S+", process.err)[0] + "api/account") as response:
            assert (await response.json())["fills"]


@unix_only
async def test_leave_it_running_on_a_server():
    """systemd itself is not run: the unit's command is, with its environment, and is killed and started again."""
    page, hook, written = free_port(), free_port(), files("server")
    unit = dict(re.findall(r"(\w+)=(.*)", written["/etc/systemd/system/stream-omslr.service"]))
    _, *command, config = unit["ExecStart"].split()
    settings = written[config].replace(f"/var/lib/{unit['StateDirectory']}", "state").replace("8080", str(page))
    Path("watch.toml").write_text(settings)
    secrets = {"ALERT_URL": f"ntfy://127.0.0.1:{hook}/topic", "PING_URL": f"http://127.0.0.1:{free_port()}/check"}
    assert re.findall(r"^(\w+)=", written[unit["EnvironmentFile"]], re.MULTILINE) == list(secrets)
    exchange = kraken()
    async with exchange.serving() as (_, *loopback), webhook(hook) as phone:
        for ending in KILL, signal.SIGTERM:
            exchange.scripts = [(0, 100)]
            phone.clear()
            async with running(*command, "watch.toml", *loopback, env=secrets) as process:
                await eventually(lambda: phone, lambda: process.err)
                await asyncio.sleep(0.3)
                async with aiohttp.request("GET", f"http://127.0.0.1:{page}/healthz") as response:
                    assert response.status == 200
                result = await process.ended(ending)
    assert "SIGTERM" in phone[-1]["message"]
    assert result.code == 0 and cli("backup", "state", "copy").code == 0 and cli("replay", "copy").code == 0
    assert cli(*command, "missing.toml").code == int(unit["RestartPreventExitStatus"])


async def test_screen_each_evening():
    *research, evening = commands("screen")
    results = [cli(*command) for command in research]
    assert [each.code for each in results] == [0, 0, 0] and "It holds for 2 of 4" in results[0].err
    async with (phone := Phone()).serving() as ntfy, running(*evening, env={"ALERT_URL": ntfy}) as process:
        assert (await process.ended()).code == 0
    assert phone.messages[0].startswith("It holds for ") and Path("hits.png").stat().st_size > 20_000


async def test_watch_a_sensor(broker):
    broker.start()
    config = files("sensor")["sensors.toml"].replace("127.0.0.1:1883", f"127.0.0.1:{broker.port}")
    Path("sensors.toml").write_text(config)
    watch, replay = commands("sensor")
    minutes = range(0, 900, 10)
    readings = [("freezer", minute, -19 + max(minute - 600, 0) / 20) for minute in minutes]
    readings += [("tank", minute, 95 - minute / 30 - max(minute - 600, 0) / 15) for minute in minutes]
    async with (
        (phone := Phone()).serving() as ntfy,
        running(*watch, "--max-ticks", len(readings), env={"ALERT_URL": ntfy}) as process,
    ):
        await process.until("connected")
        async with aiomqtt.Client("127.0.0.1", broker.port) as client:
            for name, minute, value in readings:
                reading = {"price": value, "time": 1_700_006_400 + 60 * minute}
                await client.publish(f"home/{name}", json.dumps(reading), qos=1)
        assert (await process.ended()).code == 0
    told = "\n".join(phone.messages[1:])
    assert "freezer 5m: warm: lowest(price, 3) (-11.5) is above -12" in told and "tank 5m: leak: " in told
    assert "price > -15: 1 time on 1 symbol" in cli(*replay).out


def test_find_a_corner_in_lab_data():
    ((name, file, *options),) = commands("corner")
    result = cli(name, ROOT / file, *options)
    shown = re.search(r"```text\n(.*?)```", text_of("corner"), re.DOTALL)[1]
    assert result.out.split() == shown.split() and Path("corner.png").stat().st_size > 20_000
