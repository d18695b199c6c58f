"""People: recorded tracks, made-up ones, and the benchmark of crossing them."""
