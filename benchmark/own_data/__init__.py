"""Work on the user's own tables.

`table/` turns a frame into a panel, `fit/` makes a `Model` of it, and `predict/` gives each row's estimates.
The files here hold the model, what it stores, and what those three share.
"""
