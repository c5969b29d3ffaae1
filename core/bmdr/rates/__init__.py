"""From channel realisations to the rates of each stream on each RE."""
