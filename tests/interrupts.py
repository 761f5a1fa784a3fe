"""Ctrl-C at a chosen moment."""

import sys
from itertools import count


def interrupted_at(moment, call):
    """Raise KeyboardInterrupt before the product's `moment`-th line. False if the call ended before that."""
    lines = count()

    def trace(frame, event, _):
        if "stream_omslr" not in frame.f_code.co_filename:
            return None
        if event == "line" and next(lines) == moment:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False
