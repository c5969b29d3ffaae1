"""A cell's work in each slot, and for each CRC."""
