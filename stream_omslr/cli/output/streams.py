"""Standard output and error, made to behave alike on every system."""

import codecs
import ctypes
import errno
import os
import stat
import sys
from contextlib import suppress

STAND_IN = "stream_omslr.stand_in"  # The name of our handler of encoding errors.
# One letter each, so that columns stay in line.
_STAND_INS = {
    "▲": "^",
    "▼": "v",
    "■": "=",
    "●": "*",
    "✕": "x",
    "⚠": "!",
    "…": "~",
    "²": "2",
    "≥": ">",
    "≤": "<",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "─": "-",
}
_OBEY_ESCAPES = 4  # Windows' ENABLE_VIRTUAL_TERMINAL_PROCESSING.


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_STAND_INS.get(char, "?") for char in lacking), error.end


codecs.register_error(STAND_IN, _stand_in)


def prepare_streams() -> None:
    """Words keep the reader's encoding. Where that lacks a sign, a plain one stands in."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=STAND_IN)
    if sys.platform == "win32":
        import msvcrt

        # Otherwise rich moves the cursor by calls, which would overtake the text that waits to be written.
        with suppress(OSError):
            console = ctypes.c_void_p(msvcrt.get_osfhandle(1))
            mode = ctypes.c_ulong()
            if ctypes.windll.kernel32.GetConsoleMode(console, ctypes.byref(mode)):
                ctypes.windll.kernel32.SetConsoleMode(console, mode.value | _OBEY_ESCAPES)


def is_closed_pipe(error: BaseException | None, descriptor: int = 1) -> bool:
    """Windows calls that an invalid argument."""
    if isinstance(error, BrokenPipeError):
        return True
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return sys.platform == "win32" and is_invalid and stat.S_ISFIFO(os.fstat(descriptor).st_mode)
