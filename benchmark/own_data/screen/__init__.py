"""The screen that a table's columns pass before training. Each is used, left out or asked about."""
