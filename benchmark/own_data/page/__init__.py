"""The page that `fit` writes, and the few lines that sum it up."""
