import pytest

from bmdr.kernels.cpu import available_cores


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, None),
    ],
)
def test_cores_follow_the_containers_limit(tmp_path, files, limit):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == (limit or available_cores(tmp_path / "absent"))
