"""Run the named measurements, or all of them, and print a table."""

import sys

import torch
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from ...datasets.core.errors import unknown
from . import commands, fits

MEASUREMENTS = {
    "lightning": fits.lightning,
    "horizon": fits.horizon,
    "patients": fits.patients,
    "jobs": commands.jobs,
    "startup": commands.startup,
}

if __name__ == "__main__":
    for name in set(sys.argv[1:]) - set(MEASUREMENTS):
        sys.exit(f"Error: {unknown('measurement', name, MEASUREMENTS)}")
    torch.set_num_threads(1)
    rows = []
    with threadpool_limits(1):
        for name in sys.argv[1:] or MEASUREMENTS:
            print(f"Measuring {name}. Leave the machine idle.", flush=True)
            rows += MEASUREMENTS[name]()
    print(tabulate(rows, ["what", "measured", "target", "from"], "github", disable_numparse=True))
