"""From a sounded band to the channel realisations that a grant may meet."""
