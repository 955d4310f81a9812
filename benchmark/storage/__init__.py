"""Where results are kept: the store's files, and MLflow as a view of them."""
