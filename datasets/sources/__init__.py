"""Where the ICU simulator's vitals come from."""

from typing import TYPE_CHECKING

from ..._lazy import exports

if TYPE_CHECKING:
    from .readers import READERS as READERS
else:
    __getattr__, __dir__ = exports(__name__)

DESCRIPTIONS = {
    "synthetic": "synthetic vitals (no real patients)",
    "physionet2019": "PhysioNet/CinC Challenge 2019 vitals (Reyna et al.)",
    "mimic_extract": "MIMIC-III vitals (MIMIC-Extract)",
    "table": "vitals from a long table",
}
