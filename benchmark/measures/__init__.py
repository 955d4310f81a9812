"""What a suite can measure besides the scores, with its `measure` key. Each has a module of that name."""

BLIP_ERRORS = "blip_errors"
TIMES = "times"
PLANS = "plans"
INTERVALS = "intervals"
RULES = "rules"
CHECKS = "checks"
MEASURES = (BLIP_ERRORS, TIMES, PLANS, INTERVALS, RULES, CHECKS)

# The columns that `plans` adds to a run's row. The last is the score by a dataset's published protocol.
PLAN_COLUMNS = ("plans_rmse", "regret", "outcome_rmse", "on_plan_windows", "outcome_rmse_percent")
# The rules that a simulator may name, and what `rules` adds. The first column pools the first three kinds.
RULE_KINDS = ("threshold", "sustained", "delayed", "modified")
RULE_COLUMNS = ("rules_rmse", *(f"{kind}_rmse" for kind in RULE_KINDS))
# What `checks` adds. The last is the effective number of validation patients who followed the rarer plan.
CHECK_COLUMNS = ("calibration_slope", "dr_loss", "weighted_rmse", "followers")
# With what `intervals` adds, these are the scores that only some runs have.
FURTHER_SCORES = (*PLAN_COLUMNS, "coverage", "interval_width", *RULE_COLUMNS, *CHECK_COLUMNS)
# What `times` adds to a run's row.
TIME_COLUMNS = (
    "epoch_seconds",
    "stage2_seconds",
    "inference_seconds",
    "plan_seconds",
    "plans",
    "plan_extrapolated",
)
# What `blip_errors` records of each blip. Bin i holds the errors from i * BIN_WIDTH to (i + 1) * BIN_WIDTH.
BLIP_COLUMNS = ("k", "treatment", "mean", "rmse", "true_size", "first_bin", "counts")
BIN_WIDTH = 0.005
