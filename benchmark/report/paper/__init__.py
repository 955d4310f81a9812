"""The tables and figures that repeat a paper's, and the verdicts on the DeepBlip paper's claims."""
