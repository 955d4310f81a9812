"""Run the named measurements, or all of them, and print a table. Any KEY=VALUE is an override for `sweep`."""

import sys
from functools import partial

import torch
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from ...datasets.core.errors import InputError, unknown
from . import commands, fits, sweep

MEASUREMENTS = {
    "lightning": fits.lightning,
    "horizon": fits.horizon,
    "patients": fits.patients,
    "table": fits.table,
    "cohort": fits.cohort,
    "jobs": commands.jobs,
    "startup": commands.startup,
    "rollouts": sweep.rollouts,
    "sweep": sweep.sweep,
}

if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if "=" not in word]
    MEASUREMENTS["sweep"] = partial(sweep.sweep, *(word for word in sys.argv[1:] if "=" in word))
    for name in set(names) - set(MEASUREMENTS):
        sys.exit(f"Error: {unknown('measurement', name, MEASUREMENTS)}")
    torch.set_num_threads(1)
    rows = []
    with threadpool_limits(1):
        for name in names or MEASUREMENTS:
            print(f"Measuring {name}. Leave the machine idle.", flush=True)
            try:
                rows += MEASUREMENTS[name]()
            except InputError as error:
                print(f"Skipped: {error}")
    print(tabulate(rows, ["what", "measured", "target", "from"], "github", disable_numparse=True))
