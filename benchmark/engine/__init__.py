"""Running a grid: fitting and scoring each cell, and telling which runs are finished."""
