"""What the gate lets through."""

from typing import NamedTuple

from ..report import Record


class Due(NamedTuple):
    record: Record
    for_people: Record | None  # Fields to add or to bring up to date in a person's message. None sends them none.
    is_for_programs: bool = True
