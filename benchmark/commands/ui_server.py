"""MLflow's server, in a process that ends with the `benchmark ui` that started it.

The first argument is the id of that command's process. The others are passed to `mlflow server`.
"""

import sys

from ..pool.lifetime import end_with

if __name__ == "__main__":
    end_with(int(sys.argv[1]))
    from mlflow.cli import cli

    cli(["server", *sys.argv[2:]], prog_name="mlflow")
