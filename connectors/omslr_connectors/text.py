"""What counts as text in a symbol or an id."""

import re

# What joins emoji or letters, the tags of flags, and emoji that are newer than this Python.
_HARMLESS = re.compile("[\u200c\u200d\U000e0020-\U000e007f\U0001f000-\U0001faff]")


def is_text(text: str) -> bool:
    """With nothing that a terminal would obey.

    >>> is_text("\N{WOMAN}\N{ZERO WIDTH JOINER}\N{ROCKET}"), is_text("\N{RIGHT-TO-LEFT OVERRIDE}")
    (True, False)
    """
    return text.isprintable() or _HARMLESS.sub("", text).isprintable()
