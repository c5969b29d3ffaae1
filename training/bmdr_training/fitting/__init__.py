"""From labels to networks: one module for each family, and the loop that they share."""
