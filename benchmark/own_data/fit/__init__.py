"""`fit`: reading and checking a table, training a method on it, and estimating the population's means."""
