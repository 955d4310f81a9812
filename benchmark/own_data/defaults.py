"""The commands' defaults. This file imports nothing, so that --help can show them at once."""

DEFAULT_METHOD = "deepblip_rollout"  # by the rule in docs/own-data.md, for binary treatments and for doses
# The default for a table that does not suit DEFAULT_METHOD. It takes any outcome and any design.
GENERAL_METHOD = "ice"
DEFAULT_BACKBONE = "lstm"  # its time and memory grow only linearly with a stay's length
PHYSIONET_2019 = "https://physionet.org/files/challenge-2019/1.0.0/training/training_setA/"
