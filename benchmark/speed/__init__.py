"""The speed benchmark: `make bench`. Each figure is a ratio of times taken in turn, in one run."""
