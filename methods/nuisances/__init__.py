"""What estimators need on the way: propensities, weights, cross-fitting and penalised regressions."""
