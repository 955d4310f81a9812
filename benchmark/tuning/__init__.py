"""Random search with the same budget for every estimator, scored on validation patients alone."""
