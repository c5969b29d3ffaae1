"""Soft-output MIMO detectors, all of one call shape: see :mod:`.protocol`."""
