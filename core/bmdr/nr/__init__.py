"""The tables and formulas of the 5G NR standard."""
