"""The published study: its files, and the commands that write and verify them."""
