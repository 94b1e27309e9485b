"""Finding how the clocks of two recordings of one night differ, from their signals alone."""
