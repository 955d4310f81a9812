"""Run the named measurements, or all of them, and print a table. A KEY=VALUE goes to `sweep` or `waits`."""

import sys
from collections.abc import Callable
from functools import partial

import torch
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from ...datasets.core.errors import InputError, unknown
from . import commands, fits, sweep, waits
from .timing import Row

MEASUREMENTS: dict[str, Callable[[], list[Row]]] = {
    "lightning": fits.lightning,
    "horizon": fits.horizon,
    "patients": fits.patients,
    "table": fits.table,
    "default": fits.default,
    "cohort": fits.cohort,
    "screen": fits.screen,
    "jobs": commands.jobs,
    "startup": commands.startup,
    "waits": waits.waits,
    "rollouts": sweep.rollouts,
    "sweep": sweep.sweep,
}


def main(words: list[str]) -> None:
    names = [word for word in words if "=" not in word]
    overrides = [word for word in words if "=" in word]
    checkouts = [word for word in overrides if word.startswith("against=")]
    settings = [word for word in overrides if word not in checkouts]
    measurements = MEASUREMENTS | {
        "sweep": partial(sweep.sweep, *settings),
        "waits": partial(waits.waits, *checkouts),
    }
    for name in names:
        if name not in measurements:
            sys.exit(f"Error: {unknown('measurement', name, measurements)}")
    torch.set_num_threads(1)
    rows = []
    with threadpool_limits(1):
        for name in names or measurements:
            print(f"Measuring {name}. Leave the machine idle.", flush=True)
            try:
                rows += measurements[name]()
            except InputError as error:
                print(f"Skipped: {error}")
    print(tabulate(rows, ["what", "measured", "target", "from"], "github", disable_numparse=True))


if __name__ == "__main__":
    main(sys.argv[1:])
