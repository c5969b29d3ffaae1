"""What a request books, against what NumPy really allocates for it."""

import tracemalloc

import pytest
from support.channels import rayleigh

from bmdr.engine import Engine
from bmdr.v1 import bmdr_pb2 as pb
from bmdr.wire.methods import METHODS
from bmdr_client.items import write_item
from bmdr_server.handlers import UnaryJob
from bmdr_server.settings import Settings

SOUNDED = {"sounding_error": 0.05, "correlation": 0.9, "max_streams": 4}
HALVES = [(0, 273), (0, 136), (136, 137)]


@pytest.mark.parametrize(
    ("name", "shape", "given"),
    [
        ("choose_group", (273, 64, 16), SOUNDED),
        ("choose_group", (273, 64, 16), SOUNDED | {"profile": "ocudu"}),
        ("choose_grants", (273, 16, 16), SOUNDED | {"allocations": HALVES}),
        ("choose_group", (273, 16, 32), SOUNDED | {"streams": 2, "profile": "ocudu"}),
        ("choose_group", (273, 16, 32), SOUNDED | {"streams": 4, "codebook": "coherent"}),
        ("select_mcs", (3276, 64, 2), {"profile": "ocudu"}),
    ],
)
def test_a_request_books_what_it_uses_and_at_most_twice_that(name, shape, given):
    method, engine, item = METHODS[name], Engine(None), pb.Item()
    asked = {"h": rayleigh(*shape), "prbs": 273, "detector": "lmmse", **given}
    write_item(method.question, asked, False, item)
    data = getattr(item, name).SerializeToString()
    for _ in range(2):  # The first fills the caches.
        (job := UnaryJob(method, data, Settings())).read(engine)
        tracemalloc.start()
        job.run(engine)
        used = len(data) + tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert job.tasks[0].seconds and 1 <= job.memory() / used <= 2
