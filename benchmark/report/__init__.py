"""Tables and figures, each a function of the tidy results table alone."""
