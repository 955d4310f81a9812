"""Plans, and the search for the best one."""
