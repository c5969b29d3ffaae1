"""The habits of people who simulate: pickles, process pools, and clients made before their loop."""

import asyncio
import copy
import pickle
import re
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
from bmdr_client import AsyncClient, Client, ServerError

h = np.random.default_rng(0).standard_normal((12, 4, 2, 2)) @ [2, 2j]

def ask(asker):
    asker = inherited[asker] if isinstance(asker, int) else asker
    found = asker.select_mcs(h, 2, detector="lmmse")
    return asyncio.run(found) if asyncio.iscoroutine(found) else found

if __name__ == "__main__":
    client = Client(sys.argv[2], timeout=60)
    inherited = [Predictor(), client, client.stream(), AsyncClient(sys.argv[2], timeout=60)]
    method, is_used = sys.argv[1], sys.argv[3] == "True"
    expected = [ask(each).mcs for each in inherited[: 4 if is_used else 1]]
    tasks = inherited * 2 + [0, 1, 2, 3] * (method == "fork")
    with multiprocessing.get_context(method).Pool(2) as pool:
        try:
            found = pool.map_async(ask, tasks, 1).get(60)
        except ServerError as error:
            found = []
            print(error)
    assert all(each.mcs == expected[0] for each in [*found, *map(ask, inherited)])
    print(len(found))
"""


@pytest.mark.parametrize(
    ("method", "is_used", "said"),
    [
        ("fork", False, "12\n"),
        ("spawn", True, "8\n"),
        ("fork", True, ".*get_context.'spawn'.*\n0\n"),
    ],
)
def test_a_pool_takes_all_of_them_or_says_how(server, tmp_path, method, is_used, said):
    (tmp_path / "pool.py").write_text(PROGRAM)
    with (tmp_path / "said").open("w") as out:  # A worker that hangs would hold a pipe open.
        command = [sys.executable, tmp_path / "pool.py", method, server.address, str(is_used)]
        subprocess.run(command, stdout=out, timeout=150, check=True)
    assert re.fullmatch(said, (tmp_path / "said").read_text())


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
