"""What `Model.predict` computes for each row of a table: its effect, its blips and its best plan."""
