"""The doubly robust means of a whole population, which only `fit` uses."""
