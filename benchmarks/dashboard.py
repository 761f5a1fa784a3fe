"""The page on a large journal against a small one, and what an open page costs a `watch` that runs flat out."""

import multiprocessing
import subprocess
import tempfile
import time
from statistics import median

from playwright.sync_api import sync_playwright

from .browser import CHROMIUM, launch
from .common import COMMAND, free_port, table
from .feeds import websocket_feed
from .live import watch

SYMBOLS, POINTS = 1000, 5000
_HELD = "Number(document.getElementById('chart').dataset.held?.split('-')[0] ?? Infinity)"
_PAGE_BACK = f"""async () => {{
    const [held, began] = [{_HELD}, performance.now()];
    document.getElementById("older").click();
    while ({_HELD} === held && performance.now() - began < 5000) await new Promise(requestAnimationFrame);
    return performance.now() - began;
}}"""


def look_at(state: str, browser) -> list[float]:
    """Milliseconds until `view` serves, until the first chart is drawn, and for a page back."""
    began, command = time.perf_counter(), [*COMMAND, "view", state, "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = next(line for line in server.stderr if "http" in line).split()[1]
            starting, firsts, backs = 1000 * (time.perf_counter() - began), [], []
            for symbol in range(5):
                page, began = browser.new_page(), time.perf_counter()
                page.goto(f"{address}#symbol=S{symbol}")
                page.wait_for_selector("#chart[data-held]")
                firsts.append(1000 * (time.perf_counter() - began))
                backs.append(page.evaluate(_PAGE_BACK))
                page.close()
        finally:
            server.terminate()
    return [starting, median(firsts), median(backs)]


def browse(port: int, opened, go, stop, seen) -> None:
    """The browser starts before the clock does, and loads the page once the feed is up."""
    with sync_playwright() as playwright:
        page = launch(playwright).new_page()
        opened.set()
        go.wait()
        page.goto(f"http://127.0.0.1:{port}/")
        stop.wait()
        seen.value = int(page.locator("#counts").inner_text().split()[3].replace(",", ""))


def with_browser(url: str, ticks: int, *options: object) -> float:
    port = free_port()
    context = multiprocessing.get_context("spawn")
    opened, go, stop, seen = context.Event(), context.Event(), context.Event(), context.Value("q")
    browser = context.Process(target=browse, args=(port, opened, go, stop, seen))
    browser.start()
    opened.wait(60)
    rate = watch(url, ticks, *options, "--dashboard", port, on_record=lambda *_: go.is_set() or go.set())
    stop.set()
    browser.join()
    if seen.value < 0.7 * ticks:
        raise SystemExit(f"the page did not keep up: it shows {seen.value:,} ticks")
    return rate


def main() -> None:
    if not CHROMIUM:
        print("\nThe dashboard benchmark needs Chromium on PATH.")
        return
    with tempfile.TemporaryDirectory() as folder:
        for symbols in 5, SYMBOLS:
            with websocket_feed(symbols, symbols * POINTS) as url:
                watch(url, symbols * POINTS, "--state", f"{folder}/{symbols}")
        with sync_playwright() as playwright:
            browser = launch(playwright)
            small, large = (look_at(f"{folder}/{symbols}", browser) for symbols in (5, SYMBOLS))
        names = "`view` starts", "The first chart", "A page back"
        rows = [[name, f"{a:.0f}", f"{b:.0f}", f"{b / a:.1f}"] for name, a, b in zip(names, small, large, strict=True)]
        table("Milliseconds", ["", "5 symbols, 25,000 ticks", "1,000 symbols, 5,000,000 ticks", "Ratio"], rows)
        with websocket_feed(SYMBOLS, ticks := 1_000_000) as url:
            states = (("--state", f"{folder}/run{number}") for number in range(8))
            rates = [(watch(url, ticks, *next(states)), with_browser(url, ticks, *next(states))) for _ in range(4)]
    rows = [[f"{alone:,.0f}", f"{watched:,.0f}", f"{watched / alone:.0%}"] for alone, watched in rates]
    table("Ticks a second of `watch --state`, 1,000 symbols", ["No dashboard", "An open page", "Kept"], rows)
