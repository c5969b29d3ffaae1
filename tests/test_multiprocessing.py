"""The habits of people who simulate: pickles, process pools, and clients made before their loop."""

import asyncio
import copy
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.messages import H

from bmdr import Predictor, RegistryError
from bmdr_client import AsyncClient, Batch, Client, OuterLoop

REGISTRY = Path(__file__).parent / "stored/v3/registry"
PROGRAM = """
import asyncio, multiprocessing, sys
import numpy as np
from bmdr import Predictor
from bmdr_client import AsyncClient, Client

h = np.random.default_rng(0).standard_normal((12, 4, 2, 2)) @ [2, 2j]

def ask(asker):
    asker = inherited[asker] if isinstance(asker, int) else asker
    found = asker.select_mcs(h, 2, detector="lmmse")
    return asyncio.run(found) if asyncio.iscoroutine(found) else found

if __name__ == "__main__":
    client = Client(sys.argv[2], timeout=60)
    inherited = [Predictor(), client, client.stream(), AsyncClient(sys.argv[2], timeout=60)]
    expected = [ask(each).mcs for each in inherited]
    tasks = inherited * 2 + [0, 1, 2, 3] * (sys.argv[1] == "fork")
    with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
        found = pool.map_async(ask, tasks, 1).get(60)
    assert all(each.mcs == expected[0] for each in [*found, *map(ask, inherited)])
    print(len(found))
"""


@pytest.mark.parametrize(("method", "tasks"), [("fork", 12), ("spawn", 8)])
def test_a_pool_takes_all_of_them_after_they_were_used(server, tmp_path, method, tasks):
    (tmp_path / "pool.py").write_text(PROGRAM)
    with (tmp_path / "said").open("w") as said:  # A worker that hangs would hold a pipe open.
        command = [sys.executable, tmp_path / "pool.py", method, server.address]
        subprocess.run(command, stdout=said, timeout=150, check=True)
    assert (tmp_path / "said").read_text() == f"{tasks}\n"


def test_every_result_is_pickled_whole(backend):
    for result in (
        backend.predict(H, 4, per_re=True),
        backend.select_mcs(H, 6),
        backend.predict_groups(H, [[0], [1, 2]], 4),
        backend.select_mcs_groups(H, [[0], [1, 2]], 6),
        backend.choose_grants(H, 6, [(0, 3)]),
        backend.list_models(),
        backend.list_profiles(),
    ):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_so_are_a_batch_and_an_outer_loop(client):
    batch, loop = Batch(), OuterLoop()
    batch.predict(H, 4), batch.predict(H, 5), loop.update(7, 9, False)
    batch, loop = pickle.loads(pickle.dumps((batch, loop)))
    assert [type(each).__name__ for each in client.send(batch)] == [
        "Prediction",
        "InvalidArgumentError",
    ]
    assert loop.offsets([7]) == [-0.5]


def test_a_copy_finds_its_registry_from_any_folder_or_says_that_it_is_gone(tmp_path, monkeypatch):
    shutil.copytree(REGISTRY, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    first, second = (pickle.dumps(Predictor("models")) for _ in range(2))
    monkeypatch.chdir(tmp_path.parent)
    assert pickle.loads(first).predict(H[..., :3], [4, 2, 4], "kbest4").bmdr.shape == (3,)
    shutil.rmtree(tmp_path / "models")
    orphan = pickle.loads(second)
    with pytest.raises(RegistryError, match="models"):
        orphan.predict(H, 4)


def test_closing_a_copy_leaves_the_client_alone(server):
    with Client(server.address) as client:
        before = client.predict(H, 4).bmdr
        with copy.deepcopy(client) as other:
            np.testing.assert_array_equal(other.predict(H, 4).bmdr, before)
        np.testing.assert_array_equal(client.predict(H, 4).bmdr, before)


def test_an_async_client_is_made_before_its_loop_and_serves_in_the_next(server, predictor):
    client = AsyncClient(server.address)
    for asker in (client, client.stream()) * 2:
        found = asyncio.run(asker.predict(H, 4))
        np.testing.assert_array_equal(found.bmdr, predictor.predict(H, 4).bmdr)
    asyncio.run(client.close())
