"""The form in which objects hand over their state."""

from typing import Any

# Plain values by name, as a checkpoint or a pickle holds them. Earlier releases wrote other names, so this has no
# fixed fields. Only an object's `saved` and `load`, and the upgrades of old formats, look inside one.
Saved = dict[str, Any]
