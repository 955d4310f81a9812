"""The sources that need nothing but a path and a number of patients."""

from collections.abc import Callable
from pathlib import Path

from ..core.cohort import Cohort
from . import mimic_extract, physionet2019

READERS: dict[str, Callable[[Path, int], Cohort]] = {
    "physionet2019": physionet2019.read,
    "mimic_extract": mimic_extract.read,
}
