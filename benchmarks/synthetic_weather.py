"""Prints problems/synthetic-year.csv: seasons, days and seeded spells of weather. Nothing in it was measured."""

import numpy as np

HOURS = 8760


def temperatures() -> np.ndarray:
    hour, cycles = np.arange(HOURS), np.arange(HOURS // 2 + 1)
    # Red noise that forgets in about four days, made by FFT so that the year closes on itself.
    spells = np.fft.irfft(
        np.fft.rfft(np.random.default_rng(1).standard_normal(HOURS)) / (1 + (cycles / 30) ** 2) ** 0.75
    )
    seasons = 10 - 9 * np.cos(2 * np.pi * (hour - 480) / HOURS)
    return seasons - 4 * np.cos(2 * np.pi * (hour - 4) / 24) + 3 * spells / spells.std()


if __name__ == "__main__":
    print("Synthetic hourly air temperature in degrees Celsius (not measured)\nhour,temperature")
    print("\n".join(f"{hour},{value:.2f}" for hour, value in enumerate(temperatures())))
