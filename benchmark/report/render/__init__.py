"""How numbers become cells, notes and curves, and how tables, figures and pages are written."""
