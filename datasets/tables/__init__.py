"""Long tables as people save them: a file becomes a frame of typed columns."""
