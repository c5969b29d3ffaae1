"""The kernels of :mod:`bmdr.grants`."""
