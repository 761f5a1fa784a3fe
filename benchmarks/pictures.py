"""python -m benchmarks.pictures: draws every picture in the docs again."""

import json
import subprocess
import tempfile
from operator import itemgetter
from pathlib import Path

from omslr_connectors import read_ticks
from playwright.sync_api import sync_playwright

from .browser import CHROMIUM, launch
from .common import COMMAND, EXTRA

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs/images"
MINUTES = "paper/spx500_cfd_1min_2010-07-01_2010-07-07.csv"


def run(*arguments: object, text: str = "") -> None:
    subprocess.run([*COMMAND, *map(str, arguments)], input=text, text=True, check=True, stdout=subprocess.DEVNULL)


def photograph_page(state: Path) -> None:
    ticks = (tick for name in ("wti", "ecb") for tick in read_ticks(ROOT / f"replay_data/{name}.csv"))
    rows = sorted(({"symbol": t.symbol, "price": t.price, "time": t.time} for t in ticks), key=itemgetter("time"))
    lines = "".join(json.dumps(row) + "\n" for row in rows if 1.1e18 < row["time"] < 1.485e18)
    options = "--every", "7d", "--every", "tick", "--false-alarms", 20, "--span", 60, "--paper"
    run("watch", "-", "--state", state, *options, text=lines)
    with subprocess.Popen([*COMMAND, "view", state, "--no-browser"], stderr=subprocess.PIPE, text=True) as server:
        try:
            address = next(line for line in server.stderr if "http" in line).split()[1]
            with sync_playwright() as playwright:
                page = launch(playwright).new_page(
                    viewport={"width": 1400, "height": 860}, color_scheme="dark", timezone_id="UTC"
                )
                page.goto(f"{address}#symbol=WTI&k=10")
                page.wait_for_selector("#fills li")
                page.wait_for_timeout(500)
                page.screenshot(path=IMAGES / "dashboard.png")
        finally:
            server.terminate()


def main() -> None:
    if not (CHROMIUM and EXTRA):
        raise SystemExit(
            f"The pictures need Chromium on PATH, and {MINUTES} in the folder that OMSLR_EXTRA_DATA names."
        )
    with tempfile.TemporaryDirectory() as folder:
        header, *rows = (ROOT / "replay_data/wti.csv").read_text().splitlines()
        (decade := Path(folder, "wti.csv")).write_text("\n".join([header, *(r for r in rows if "2006" < r < "2017")]))
        run("segment", decade, "-k", 9, "--plot", IMAGES / "segments.png")
        run("segment", decade, "-k", 9, "--continuous", "--plot", IMAGES / "broken.png")
        anywhere = "--x", "conc_mM", "-k", 2, "--continuous", "--corners", "anywhere", "--intervals"
        run("segment", ROOT / "examples/conductivity.csv", *anywhere, "--plot", IMAGES / "corner.png")
        run("replay", decade, "--plot", IMAGES / "alerts.png")
        (years := Path(folder, "years.csv")).write_text("\n".join([header, *(r for r in rows if "2014" < r < "2018")]))
        run("replay", years, "--span", 50, "--plot", IMAGES / "line.png")
        screen = "--log", "--where", "pullback", "--as-of", "2013-02-15"
        run("scan", "sample:ecb", "sample:wti", *screen, "--plot", IMAGES / "screen.png")
        run("paper", EXTRA / MINUTES, "--figures", IMAGES)
        photograph_page(Path(folder, "state"))


if __name__ == "__main__":
    main()
