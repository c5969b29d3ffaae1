"""Clients of a bmdr server, with the methods, results and exceptions of ``bmdr.Predictor``.

The names in ``__all__`` are the public interface; submodules are internal.
"""

from bmdr_client.asynchronous import AsyncClient
from bmdr_client.batch import Batch
from bmdr_client.blocking import Client
from bmdr_client.connection import Tls
from bmdr_client.errors import ServerError
from bmdr_client.outer_loop import OuterLoop

__all__ = ["AsyncClient", "Batch", "Client", "OuterLoop", "ServerError", "Tls"]
