"""What the commands do unasked. It imports nothing, so that --help can show it at once."""

DEFAULT_METHOD = "deepblip_rollout"  # by the rule in docs/own-data.md, for binary treatments and for doses
GENERAL_METHOD = "ice"  # where the table needs it: it takes every kind of outcome, and adjusts for dropout
DEFAULT_BACKBONE = "lstm"  # its time and memory grow only linearly with a stay's length
PHYSIONET_2019 = "https://physionet.org/files/challenge-2019/1.0.0/training/training_setA/"
