"""Writing a fitted method as plain data, and reading the models of this and every earlier release."""
