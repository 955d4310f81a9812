"""MLflow's server, in a process that ends with the `benchmark ui` that started it: PARENT [OPTION]..."""

import sys

from ..pool.lifetime import end_with

if __name__ == "__main__":
    end_with(int(sys.argv[1]))
    from mlflow.cli import cli

    cli(["server", *sys.argv[2:]], prog_name="mlflow")
