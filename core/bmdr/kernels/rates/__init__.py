"""The kernels of :mod:`bmdr.rates`."""
