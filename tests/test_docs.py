import re
from doctest import ELLIPSIS, NORMALIZE_WHITESPACE, OutputChecker

import pytest

from benchmarks import api_reference
from stream_omslr import Monitor, Tick, TrendDetector

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_python_examples_print_what_is_shown(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    for example, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL):
        exec(example, {})
        printed = capsys.readouterr().out
        assert OutputChecker().check_output(shown, printed, ELLIPSIS | NORMALIZE_WHITESPACE), printed


def test_the_reference_is_that_of_the_docstrings():
    assert api_reference.PAGE.read_text("utf-8") == api_reference.page(), "run: python -m benchmarks.api_reference"


def test_a_detector_and_a_monitor_say_where_they_stand():
    detector, monitor = TrendDetector(symbol="A"), Monitor()
    detector.extend([100 + abs(point - 60) for point in range(120)])
    monitor.update(Tick("A", 1.0))
    assert repr(detector) == "<TrendDetector symbol='A' false_alarms=2 points=120 trend=up since point 60>"
    assert repr(monitor) == "<Monitor every=tick symbols=1 ticks=1>"
