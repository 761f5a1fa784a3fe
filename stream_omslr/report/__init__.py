"""Results as records, words, CSV and pictures. It imports no other package, so all may use it."""

from typing import Any

Record = dict[str, Any]  # An event or a result as a JSON object.
