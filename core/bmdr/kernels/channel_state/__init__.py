"""The kernels of :mod:`bmdr.channel_state`."""
