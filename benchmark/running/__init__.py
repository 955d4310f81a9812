"""Running a grid: fitting and scoring the cells that are not finished, and storing the results."""
