"""Stubs generated from proto/bmdr/v1 by ``make stubs``."""
