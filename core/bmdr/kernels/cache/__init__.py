"""Compiled kernels on disk, each under a digest of the source that went into it.

Numba's own cache watches only the kernel's file, so it misses a changed constant or step in
another one, and it trusts whatever bytes it finds.
"""
