"""From an allocated channel to the rates of each stream on each RE."""
