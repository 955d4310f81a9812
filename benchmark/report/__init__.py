"""Tables and figures, each a function of the tidy results table alone.

Each folder may import those before it:

tidy/    reads the results, and computes means, pivots and tests from them
render/  turns those into cells, notes and curves, and writes tables, figures and pages
items/   the tables and figures that are about any method
paper/   those that repeat a paper's, the papers' own numbers, and the verdicts on the claims

`contents.py` lists the items in the order of the report's pages. A new item is added there.
"""
