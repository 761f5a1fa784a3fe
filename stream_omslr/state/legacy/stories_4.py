"""What was told of a trend, as journal format 4 and the collectors of that release stored it."""

from ...saving import Saved


def upgraded_story(stored: Saved) -> Saved:
    """It had a copy of the trend that stood."""
    if "trend" not in stored:
        return stored
    trend = stored["trend"]
    is_told = trend is None or trend["id"] == stored["told_id"]
    # One that turned in silent history and failed a condition was forgotten. It is owed after all.
    was_forgotten = not is_told and not stored["is_held"] and trend["direction"] != stored["told_direction"]
    return stored | {
        "is_followed": stored["is_seeded"],
        "known_id": trend and trend["id"],
        "untold": None if is_told else trend,
        "is_held": not is_told and (stored["is_held"] or was_forgotten),
        "is_silent": was_forgotten,
    }
