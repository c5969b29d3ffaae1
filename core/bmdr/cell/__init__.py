"""A cell, at its three rates: each sounding, each slot and each CRC."""
