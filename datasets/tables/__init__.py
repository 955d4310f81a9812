"""Long tables as people save them."""
