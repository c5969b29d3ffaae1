"""The kernels of :mod:`bmdr.realisations`."""
