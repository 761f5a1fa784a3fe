"""A backtest's report: the page's own code and the results, in one file that loads nothing."""

import base64
import hashlib
import json
import re
from pathlib import Path
from string import Template

import msgspec

from ..errors import UsageError
from . import Record
from .page import STATIC, chart_library


def check_page_target(path: str) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm") or not Path(path).parent.is_dir():
        raise UsageError(f"cannot write the report to {path}; name a file that ends in .html, in a folder that exists")


def _address_of(script: str) -> str:
    return f"data:text/javascript;base64,{base64.b64encode(script.encode()).decode()}"


def write_report_page(page: Record, path: str) -> None:
    # A module at a data: address cannot import by a relative one.
    modules = {f"page/{file.name}": file.read_text("utf-8").replace('"./', '"page/') for file in STATIC.glob("*.js")}
    imports = json.dumps({"imports": {name: _address_of(script) for name, script in modules.items()}})
    account = re.findall(r'(?s)<section id="account-card".*?</section>', (STATIC / "index.html").read_text("utf-8"))
    html = Template((STATIC / "report.html").read_text("utf-8")).substitute(
        style=(STATIC / "style.css").read_text("utf-8"),
        account=account[0].replace(" hidden>", ">", 1),
        imports=imports,
        imports_hash=base64.b64encode(hashlib.sha256(imports.encode()).digest()).decode(),
        library=_address_of(chart_library().read_text("utf-8")),
        main=_address_of('import "page/report.js";'),
        data=msgspec.json.encode(page | {"file": None}, enc_hook=str).decode().replace("<", "\\u003c"),
    )
    Path(path).write_text(html, "utf-8")
