"""Writes the tutorial's two generated logs of a ventilation fan: `python examples/make_fan_logs.py`."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter


def write_log(name: str, start: datetime, rows: int, clogged_from: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    clogged = np.arange(rows) >= clogged_from
    airflow = 420 + lfilter([4.8], [1, -0.6], rng.standard_normal(rows)) - 22 * clogged
    current = 1.8 + 0.03 * rng.standard_t(4, rows) + 0.06 * clogged
    temperature = 41 - 6 * np.exp(-np.arange(rows) / 900) + rng.normal(0, 0.05, rows)
    lines = ["time,airflow [m3/h],current [A],temperature [C],power [W],firmware"]
    for row in range(rows):
        time = (start + timedelta(seconds=10 * row)).isoformat()
        amps = round(current[row], 3)
        lines.append(f"{time},{airflow[row]:.1f},{amps:.3f},{temperature[row]:.2f},{24 * amps:.2f},3")
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_log("fan-normal.csv", datetime(2026, 3, 2, 8), 1000, clogged_from=1000, seed=1)
    write_log("fan-clogged.csv", datetime(2026, 3, 9, 8), 400, clogged_from=300, seed=2)
