"""The kernels of :mod:`bmdr.error_rates`."""
