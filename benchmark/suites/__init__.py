"""From a suite's YAML file and the user's overrides to a checked grid of cells."""
