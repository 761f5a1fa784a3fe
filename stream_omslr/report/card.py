"""A chart for a phone's screen. It is drawn in a process of its own, so that it never holds up a feed."""

import asyncio
import os
import pickle
import sys
import warnings
from contextlib import suppress
from datetime import tzinfo
from subprocess import PIPE, Popen

from . import Record

_LONGEST_SECONDS = 20.0


async def drawn(panels: list[Record], zone: tzinfo) -> bytes | None:
    """A PNG of these, each of which has the fields of a `plots.Panel`."""
    if not panels:
        return None
    path = os.pathsep.join(filter(None, sys.path))
    environment = os.environ | {"PYTHONPATH": path}
    # asyncio's own processes cannot start on the selector loop on Windows.
    process = Popen([sys.executable, "-P", "-m", __name__], stdin=PIPE, stdout=PIPE, stderr=PIPE, env=environment)
    try:
        async with asyncio.timeout(_LONGEST_SECONDS):
            picture, errors = await asyncio.to_thread(process.communicate, pickle.dumps((panels, zone)))
    finally:
        process.kill()
    if process.returncode:
        raise OSError(errors.decode(errors="replace").strip().rpartition("\n")[2])
    return picture


def _draw(panels: list[Record], zone: tzinfo) -> None:
    from .plots import Panel, draw, new_figure

    # A small figure at a high resolution, so that its words are large on a narrow screen.
    figure, axes = new_figure(len(panels), height=2.9 if len(panels) == 1 else 1.7 * len(panels), width=4.0)
    for ax, panel in zip(axes, panels, strict=True):
        draw(ax, Panel(**panel, zone=zone))
        if legend := ax.get_legend():
            legend.remove()
    with warnings.catch_warnings(action="ignore"):  # About glyphs that the font lacks.
        figure.savefig(sys.stdout.buffer, format="png", dpi=220)


if __name__ == "__main__":
    with suppress(AttributeError, OSError):
        os.nice(5)
    _draw(*pickle.load(sys.stdin.buffer))
