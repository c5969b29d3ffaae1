"""Clients of a bmdr server, with the methods, results and exceptions of ``bmdr.Predictor``.

The names in ``__all__`` are the public interface; submodules are internal. Their examples
need ``bmdr serve`` to be running, and start from this channel of 72 resource elements, 8 antennas
and 4 users:

>>> import numpy as np
>>> import bmdr_client
>>> h = np.random.default_rng(0).standard_normal((72, 8, 4, 2)) @ [2, 2j]
"""

from bmdr_client.asynchronous import AsyncClient
from bmdr_client.batch import Batch
from bmdr_client.blocking import Client
from bmdr_client.connection import Tls
from bmdr_client.errors import ServerError
from bmdr_client.outer_loop import OuterLoop

__all__ = ["AsyncClient", "Batch", "Client", "OuterLoop", "ServerError", "Tls"]
