"""Where the ICU simulator's vitals come from."""

DESCRIPTIONS = {
    "synthetic": "synthetic vitals (no real patients)",
    "physionet2019": "PhysioNet/CinC Challenge 2019 vitals (Reyna et al.)",
    "mimic_extract": "MIMIC-III vitals (MIMIC-Extract)",
    "table": "vitals from a long table",
}
