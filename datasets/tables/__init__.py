"""Long tables as people save them: reading, typing, and turning them into panels."""
