"""Running a grid: what is left to do, its progress, and the records and table at its end."""
