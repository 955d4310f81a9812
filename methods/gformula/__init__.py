"""The g-formula: iterated regressions, simulated trajectories, and the doubly robust means."""
