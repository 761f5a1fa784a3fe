"""Opening a page for the user."""

import os
import sys
import threading
import webbrowser


def open_browser(address: str) -> None:
    # With no display, Python would start a text browser over our output.
    has_display = sys.platform in ("darwin", "win32") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
    if has_display and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
