"""Formats before 4 kept fewer of an account's figures, and some wrong ones. The stored orders give today's."""

from .stages import Stage, stages


def measure_again(stage: Stage) -> None:
    """Of a stage that has been played to the journal's end."""
    journal = stage.journal
    trader = stage.pipeline.trader
    if trader is None or not journal.is_sound(journal.first_tick):
        return
    for again in stages(journal, journal.first_tick, True, is_live=True):
        again.play_to_end()
    twin = again.pipeline.trader
    if twin is None or twin.balance() != trader.balance():
        return
    trader.account.load(twin.account.saved())
    for symbol, bot in trader.account.bots.items():
        bot.load(twin.account.bots[symbol].saved() | {"unseen": bot.saved()["unseen"]})
