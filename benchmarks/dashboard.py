"""What three open dashboards cost a `watch` of 500 symbols that is running flat out."""

import multiprocessing

import numpy as np
from playwright.sync_api import sync_playwright

from .browser import CHROMIUM, launch
from .common import free_port, table
from .feeds import websocket_feed
from .live import watch

SYMBOLS, TICKS = 500, 1_500_000


def browse(port: int, opened, go, stop, seen) -> None:
    """Three browsers start before the clock does, and load the page once the feed is up."""
    with sync_playwright() as playwright:
        pages = [launch(playwright).new_page() for _ in range(3)]
        opened.set()
        go.wait()
        for page in pages:
            page.goto(f"http://127.0.0.1:{port}/")
        stop.wait()
        seen.value = min(int(page.locator("#counts").inner_text().split()[3].replace(",", "")) for page in pages)


def with_browsers(url: str) -> float:
    port = free_port()
    context = multiprocessing.get_context("spawn")
    opened, go, stop, seen = context.Event(), context.Event(), context.Event(), context.Value("q")
    browsers = context.Process(target=browse, args=(port, opened, go, stop, seen))
    browsers.start()
    opened.wait(60)
    rate = watch(url, TICKS, "--dashboard", port, on_record=lambda *_: go.is_set() or go.set())
    stop.set()
    browsers.join()
    if seen.value < 0.7 * TICKS:
        raise SystemExit(f"a page did not keep up: it shows {seen.value:,} ticks")
    return rate


def main() -> None:
    if not CHROMIUM:
        print("\nThe dashboard benchmark needs Chromium on PATH.")
        return
    with websocket_feed(SYMBOLS, TICKS) as url:
        alone, watched = np.median([(watch(url, TICKS), with_browsers(url)) for _ in range(3)], axis=0)
    row = [f"{alone:,.0f}", f"{watched:,.0f}", f"{watched / alone:.0%}"]
    table("Ticks a second, 500 symbols", ["No dashboard", "Three browsers", "Kept"], [row])
