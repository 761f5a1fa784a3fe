"""What the first worker of a group decides for all."""

import msgspec
from omslr_connectors.messages import JsonMessages
from omslr_connectors.times import zone_named

from ..errors import UsageError
from ..settings import RunSettings, Values
from ..state.checkpoint_codec import PART_FORMAT
from ..state.differences import describe_changes
from ..trends import rule

FORMAT = 1  # Of all four topics, and of the metadata beside the group's offsets.
VERSIONS = {"topics": FORMAT, "checkpoints": PART_FORMAT, "alert rule": rule.VERSION}
# A group has this too if it uses conditions or --hold, so that a release which would ignore them refuses it.
_CONDITIONS = {"conditions": 1}
_SPLITS = {"splits": 1}  # Likewise.
NEW_GROUP = "start workers under a new --group, which works everything out again from the ticks that are kept"

_OPTIONS = {
    "topic": "the topics",
    "symbols": "the --symbols",
    "paths": "the --...-path options",
    "zone": "the --timezone options",
    "max_symbols": "the --max-symbols options",
}


class GroupSettings(msgspec.Struct, frozen=True):
    """It is stored as JSON, by these names."""

    pipeline: Values  # As `RunSettings.stored` gives them.
    topic: str
    paths: dict[str, str]  # Where a message has each field.
    symbols: list[str]
    zone: str | None
    max_symbols: int
    versions: dict[str, int] = msgspec.field(default_factory=VERSIONS.copy)

    @property
    def run(self) -> RunSettings:
        return RunSettings.of(self.pipeline)

    def with_versions(self) -> "GroupSettings":
        versions = VERSIONS | (_CONDITIONS if self.run.alerts or self.run.first.hold else {})
        return msgspec.structs.replace(self, versions=versions | (_SPLITS if self.run.splits else {}))

    def protocol(self) -> JsonMessages:
        protocol = JsonMessages(self.symbols, **self.paths)
        protocol.topic_levels = slice(None)
        protocol.zone = zone_named(self.zone) if self.zone else None
        return protocol

    def check_versions(self, group: str) -> None:
        known = VERSIONS | _CONDITIONS | _SPLITS
        for what, version in self.versions.items():
            if known.get(what) != version:
                raise UsageError(
                    f"the group {group} has version {version} of the {what}, and this has {known.get(what)}; "
                    f"run the release that it was started with, or {NEW_GROUP}"
                )

    def check_same(self, mine: "GroupSettings", group: str) -> None:
        changes = describe_changes(self.run, mine.run)
        changes += [f"{words} differ" for name, words in _OPTIONS.items() if getattr(self, name) != getattr(mine, name)]
        if changes or self.run != mine.run:
            raise UsageError(
                f"these settings are not those of the group {group}: {'; '.join(changes) or 'they differ'}. "
                f"Give it the group's options. To change a group's settings, {NEW_GROUP}"
            )
