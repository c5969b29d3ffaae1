"""A cell, slot by slot, that hides from its scheduler what a base station does not know."""
