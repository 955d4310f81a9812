"""The tidy results table: how it is read, and pure functions of it."""
