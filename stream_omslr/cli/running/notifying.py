"""From the options about notifications to a notifier."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

from omslr_connectors.extras import require_extra
from omslr_connectors.targets import Destination

from ...clock import WallClock
from ...errors import UsageError
from ...monitor.events import SHOWN
from ...notify.notifier import Notifier
from ...notify.policy import Policy, Rules
from ...options.chosen import Options, names_in
from ...options.kinds import seconds
from ...options.table import NotifyOptions
from ...settings import RunSettings, Settings
from ...state.database import Database
from ..options.addresses import destinations_of
from ..options.run_options import RunOptions

_KINDS = (*SHOWN, "startup")


def refuse_idle_options(asked: RunOptions) -> None:
    if not asked.addresses:
        asked.options.refuse_idle({name: "--notify" for name in names_in(NotifyOptions) if name != "notify"})


class Notifying:
    """The addresses stay as they are at the start. The rest can be set again."""

    def __init__(self, asked: RunOptions) -> None:
        self.by_address = {url: destinations_of([url], asked.options.ca_file) for url in asked.addresses}

    def _destinations(self, addresses: Sequence[str]) -> list[Destination]:
        return [each for url in addresses for each in self.by_address[url]]

    def of_health(self, asked: RunOptions) -> list[Destination]:
        """Those that are told why the run has ended."""
        wants_status = "status" in asked.options.notify_on.split(",")
        return [each for each in self._destinations(list(self.by_address)) if each.is_human or wants_status]

    def notifier(self, policy: Policy, journal: Database | None, zone: tzinfo) -> Notifier | None:
        if not self.by_address:
            return None
        return Notifier(self._destinations(list(self.by_address)), policy, WallClock(), journal, zone)

    def policy(self, asked: RunOptions, run: RunSettings) -> Policy:
        """It refuses whatever would have no effect."""
        options = asked.options
        if options.digest and not any(each.is_human for each in self._destinations(options.notify)):
            raise UsageError("--digest is for people; add --notify with an address such as ntfy://my-topic, or drop it")
        if options.notify_chart:
            if not any(each.takes_pictures for each in self._destinations(list(self.by_address))):
                raise UsageError("--notify-chart needs an address that takes pictures, such as ntfy://; or drop it")
            require_extra("matplotlib", "plot", "--notify-chart")
        usual = self._rules(options, run)
        _check_kinds(usual, [run.first, *map(run.first.of, run.first.own)])
        if usual.kinds == {"condition"} and not run.alerts:
            raise UsageError("--notify-on condition has no effect without --alert; add one, or drop it")
        own = {}
        for symbol, table in asked.own.items():
            try:
                if table.keys() & names_in(NotifyOptions) and not (options.notify or "notify" in table):
                    raise UsageError("an option about notifications has no effect without --notify; add that")
                own[symbol] = self._rules(replace(options, **table), run)
                if "notify_on" in table:
                    _check_kinds(own[symbol], [run.first.of(symbol)])
            except UsageError as error:
                raise UsageError(f"in the settings of {symbol}, {error}") from None
        return Policy(usual, own, [each.every for each in run.timeframes], options.digest, options.notify_chart)

    def _rules(self, options: Options, run: RunSettings) -> Rules:
        kinds = frozenset(options.notify_on.split(","))
        if not kinds.issubset(_KINDS):
            raise UsageError(f"--notify-on takes some of {','.join(_KINDS)}, not {options.notify_on!r}")
        names = [each.timeframe for each in run.timeframes]
        confirm = options.confirm and Settings(every=options.confirm).timeframe
        if confirm and (confirm not in names or len(names) < 2):
            raise UsageError(
                f"--confirm {confirm} needs that timeframe beside another, and this run has {' and '.join(names)}; "
                "give --every once for each"
            )
        if (confirm or options.min_move) and "trend" not in kinds:
            raise UsageError("--confirm and --min-move have no effect without trend in --notify-on; add it")
        keys = frozenset(each.key for each in self._destinations(options.notify))
        return Rules(kinds, seconds(options.cooldown), confirm, (options.min_move or 0.0) / 100, keys)


def _check_kinds(rules: Rules, detectors: Sequence[Settings]) -> None:
    """One of these detectors at least must raise each kind."""
    if "segment" in rules.kinds and all(each.penalty is None for each in detectors):
        raise UsageError("--notify-on segment has no effect without --penalty; add --penalty auto, or drop it")
    if "bend" in rules.kinds and all(each.span is None for each in detectors):
        raise UsageError("--notify-on bend has no effect without --span; add --span 50, or drop it")
