"""The g-formula: iterated regressions and simulated trajectories."""
