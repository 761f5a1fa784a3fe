"""Seeded, invented ticks. Run it to write replay_data/synthetic_ticks.csv again."""

from pathlib import Path

import numpy as np

START = np.datetime64("2026-01-05T14:30:00.000")


def switching_walk(random: np.random.Generator, points: int, level: float = 100.0) -> np.ndarray:
    """Prices to the cent, whose drift is up, down or absent for 400 points at a time."""
    drift = np.repeat(random.choice([-0.25, 0.0, 0.25], points // 400 + 1), 400)[:points]
    return np.round(level * np.exp(3e-4 * (drift + random.normal(size=points)).cumsum()), 2)


def write_ticks(path: Path, symbols: list[str], points: int, seed: int = 7, step_ms: int = 200) -> None:
    random = np.random.default_rng(seed)
    prices = np.column_stack([switching_walk(random, points, 100.0 * (at + 1)) for at in range(len(symbols))]).ravel()
    times = np.datetime_as_string(START + step_ms * np.arange(len(prices)))
    rows = (f"{time}Z,{symbols[at % len(symbols)]},{prices[at]:.2f}\n" for at, time in enumerate(times))
    path.write_text("time,symbol,price\n" + "".join(rows))


if __name__ == "__main__":
    write_ticks(
        Path(__file__).parent.parent / "replay_data/synthetic_ticks.csv", ["SYNTH-A", "SYNTH-B", "SYNTH-C"], 2000
    )
