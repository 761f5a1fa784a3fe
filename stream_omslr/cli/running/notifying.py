"""From the options about notifications to a notifier."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

from omslr_connectors.extras import require_extra
from omslr_connectors.targets import Destination

from ...clock import WallClock
from ...errors import UsageError
from ...monitor.events import SHOWN
from ...notify.notifier import Notifier
from ...notify.policy import Policy, Rules
from ...settings import Settings
from ...state.database import Database
from ..options.addresses import targets_of
from ..options.run_options import RunOptions
from ..options.shared import NOTIFIED_BY_SYMBOL, refuse_idle, seconds

OPTIONS = (*NOTIFIED_BY_SYMBOL, "digest", "notify_chart")
_KINDS = (*SHOWN, "startup")
_NEEDS = {"segment": ("penalty", "auto"), "bend": ("span", "50")}


def addresses_in(wishes: RunOptions) -> list[str]:
    return list(
        dict.fromkeys(url for table in (wishes.values, *wishes.own.values()) for url in table.get("notify", ()))
    )


class Notifying:
    """The addresses stay as they are at the start. The rest can be set again."""

    def __init__(self, wishes: RunOptions) -> None:
        self.targets = {url: targets_of([url], wishes.values["ca_file"]) for url in addresses_in(wishes)}

    def notifier(self, wishes: RunOptions, policy: Policy, journal: Database | None, zone: tzinfo) -> Notifier | None:
        if not self.targets:
            return None
        return Notifier([each for own in self.targets.values() for each in own], policy, WallClock(), journal, zone)

    def policy(self, wishes: RunOptions, timeframes: Sequence[Settings]) -> Policy:
        """It refuses whatever would have no effect."""
        values, first = wishes.values, timeframes[0]
        people: list[Destination] = [each for url in values["notify"] for each in self.targets[url] if each.is_human]
        if values["digest"] and not people:
            raise UsageError("--digest is for people; add --notify with an address such as ntfy://my-topic, or drop it")
        if values["notify_chart"]:
            if not any(each.takes_pictures for own in self.targets.values() for each in own):
                raise UsageError("--notify-chart needs an address that takes pictures, such as ntfy://; or drop it")
            require_extra("matplotlib", "plot", "--notify-chart")
        usual, own = self._rules(values, timeframes, [vars(first), *first.own.values()]), {}
        for symbol, table in wishes.own.items():
            try:
                if table.keys() & NOTIFIED_BY_SYMBOL and not (
                    table.get("notify") or values["notify"] or "notify" in table
                ):
                    raise UsageError("an option about notifications has no effect without --notify; add that")
                chosen = [vars(first.of(symbol))] if "notify_on" in table else None
                own[symbol] = self._rules(values | table, timeframes, chosen)
            except UsageError as error:
                raise UsageError(f"in the settings of {symbol}, {error}") from None
        return Policy(usual, own, [each.every for each in timeframes], values["digest"], values["notify_chart"])

    def _rules(self, values: dict[str, Any], timeframes: Sequence[Settings], detectors: Any) -> Rules:
        kinds, names = values["notify_on"].split(","), [each.timeframe for each in timeframes]
        if not set(kinds) <= set(_KINDS):
            raise UsageError(f"--notify-on takes some of {','.join(_KINDS)}, not {values['notify_on']!r}")
        for kind, (name, example) in _NEEDS.items():
            if kind in kinds and detectors and all(each.get(name) is None for each in detectors):
                raise UsageError(
                    f"--notify-on {kind} has no effect without --{name}; add --{name} {example}, or drop it"
                )
        confirm = values["confirm"] and Settings(every=values["confirm"]).timeframe
        if confirm and (confirm not in names or len(names) < 2):
            raise UsageError(
                f"--confirm {confirm} needs that timeframe beside another, and this run has {' and '.join(names)}; "
                "give --every once for each"
            )
        if (confirm or values["min_move"]) and "trend" not in kinds:
            raise UsageError("--confirm and --min-move have no effect without trend in --notify-on; add it")
        keys = frozenset(each.key for url in values["notify"] for each in self.targets[url])
        return Rules(frozenset(kinds), seconds(values["cooldown"]), confirm, (values["min_move"] or 0.0) / 100, keys)


def refuse_idle_options(wishes: RunOptions) -> None:
    with wishes.context.scope(cleanup=False):
        given = {name: value for name, value in wishes.given.items() if value is not False}
        refuse_idle(given, {} if addresses_in(wishes) else dict.fromkeys(OPTIONS[1:], "--notify"))
