"""What `fit` finds beyond the mean effect: subgroups, calibration and sensitivity."""
