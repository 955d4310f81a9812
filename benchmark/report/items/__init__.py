"""The tables and figures that are about any method."""
