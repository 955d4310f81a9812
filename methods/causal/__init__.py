"""The statistical parts that methods share: cross-fitting, propensities, moments and regressions."""
