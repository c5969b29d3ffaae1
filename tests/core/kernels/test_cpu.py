import pytest

from bmdr.kernels.cpu import available_cores
from bmdr_server.memory import container_limit


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_cores_follow_the_containers_limit(tmp_path, files, limit):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == (limit or available_cores(tmp_path / "absent"))


@pytest.mark.parametrize("holder", ["system.slice/bmdr.service", "system.slice"])
@pytest.mark.parametrize("version", [1, 2])
def test_the_limits_of_a_systemd_unit_or_its_slice_count(tmp_path, version, holder):
    files = {"cpu.max": "100000 100000", "memory.max": "900000000"}
    lines = "0::/system.slice/bmdr.service\n"
    if version == 1:
        files = {"cpu.cfs_quota_us": "50", "cpu.cfs_period_us": "100"}
        files["memory.limit_in_bytes"] = "900000000"
        lines = "4:cpu,cpuacct:/system.slice/bmdr.service\n3:memory:/system.slice/bmdr.service\n"
    for name, text in files.items():
        folder = tmp_path / (name.partition(".")[0] * (version == 1)) / holder
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (tmp_path / "memory.max").write_text("2000000000")
    (tmp_path / "own").write_text(lines)
    assert available_cores(tmp_path, tmp_path / "own") == 1
    assert container_limit(tmp_path, tmp_path / "own") == 900_000_000
