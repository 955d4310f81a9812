"""Where the ICU simulator's vitals come from."""

from collections.abc import Callable
from pathlib import Path

from ..cohort import Cohort
from . import mimic_extract, physionet2019

READERS: dict[str, Callable[[Path, int], Cohort]] = {
    "physionet2019": physionet2019.read,
    "mimic_extract": mimic_extract.read,
}
DESCRIPTIONS = {
    "synthetic": "synthetic vitals (no real patients)",
    "physionet2019": "PhysioNet/CinC Challenge 2019 vitals (Reyna et al.)",
    "mimic_extract": "MIMIC-III vitals (MIMIC-Extract)",
    "table": "vitals from a long table",
}
