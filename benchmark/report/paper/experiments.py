"""The DeepBlip paper's methods, and the suites that repeat its two main experiments."""

PAPER_LABELS = {
    "ha": "HA",
    "rmsn": "R-MSN",
    "crn": "CRN",
    "ct": "CT",
    "gnet": "G-Net",
    "gt": "GT",
    "dynamic_dml": "Dynamic DML",
    "deepblip": "DeepBlip",
}
PAPER_METHODS = tuple(PAPER_LABELS)
PAPER_BASELINES = tuple(name for name in PAPER_METHODS if name != "deepblip")
TUMOR = "tumor_confounding"
ICU = "mimic_long_horizon"
