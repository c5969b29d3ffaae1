"""The C++ client's example, benchmark, CMake package and checks in C and C++."""

import json
import re
import subprocess

from support import cpp, grants
from support.channels import rayleigh
from support.servers import Server, free_address, wait_until

pytestmark = cpp.needs_toolchain

GRANT = re.compile(
    r"slot \d+: (\w+), 460\d on PRBs \d+\+(\d+): rank (\d), TPMI (\d), DM-RS ports 0x(\d), "
    r"MCS (\d+), (\d+) bits"
)
CONSUMER = """
cmake_minimum_required(VERSION 3.18)
project(consumer {languages})
{dependency}
file(GLOB sources *.c *.cpp)
foreach(source ${{sources}})
  get_filename_component(name ${{source}} NAME_WE)
  add_executable(${{name}} ${{source}})
  target_link_libraries(${{name}} PRIVATE bmdr::client)
endforeach()
"""


def run(*words):
    return subprocess.check_output(list(map(str, words)), text=True, timeout=120)


def test_the_slot_loop_outlives_its_server_and_gives_legal_grants(tmp_path):
    address, log = free_address(), tmp_path / "log"

    def states():
        return " ".join(re.findall(r"^slot \d+: (missing|stale|fresh),", log.read_text(), re.M))

    command = [cpp.built() / "slot_loop", address, "600"]
    with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as loop:
        try:
            with Server("--listen", address) as first:
                wait_until(lambda: states().count("fresh") >= 5 and "retrans" in log.read_text())
                first.process.kill()
            wait_until(lambda: states().endswith("stale"))
            outage = states()
            with Server("--listen", address):
                wait_until(lambda: states().removeprefix(outage).count("fresh") >= 5)
            assert loop.poll() is None
        finally:
            loop.kill()

    assert re.match(r"missing .*fresh .*stale .*fresh", states())
    for line in log.read_text().splitlines():
        source, *fields = GRANT.fullmatch(line).groups()
        prbs, rank, tpmi, ports, mcs, size = map(int, fields)
        assert tpmi < grants.TPMIS[2, rank][0] and ports == 2**rank - 1
        if source == "retransmission":
            assert mcs > 27
        else:
            assert size == grants.tb_size(mcs, 2, rank, prbs, 14, 36)


def test_a_look_up_is_never_torn():
    changes, faults = map(int, run(cpp.built() / "contention").split())
    assert faults == 0
    assert changes > 10


def test_null_pointers_and_structs_of_other_sizes():
    assert run(cpp.built() / "misuse", free_address()) == ""


def test_the_benchmark_runs(server, tmp_path):
    rayleigh(6, 16, 4).tofile(tmp_path / "h")
    arguments = [server.address, server.address, tmp_path / "h", "6x16x4", "4,4,6,2", 0]
    times = json.loads(run(cpp.built() / "latency", *arguments))
    assert times.keys() == {"bmdr", "empty", "submit", "look_up", "submit_to_answer"}
    assert all(0 < each["p50_us"] <= each["p99_us"] for each in times.values())


def test_the_manuals_programs_work_with_the_installed_package(server, predictor, tmp_path):
    run("cmake", "--install", cpp.built(), "--prefix", tmp_path / "prefix")
    page = (cpp.ROOT / "docs/cpp-client.md").read_text()
    for language, code in re.findall(r"^```(c|cpp)\n(.*?)^```$", page, re.M | re.S):
        code = code.replace("127.0.0.1:50051", server.address)
        (tmp_path / f"in_{language}.{language}").write_text(code)
    project = CONSUMER.format(languages="C CXX", dependency="find_package(bmdr 0.3 REQUIRED)")
    (tmp_path / "CMakeLists.txt").write_text(project)
    run("cmake", "-S", tmp_path, "-B", tmp_path / "b", f"-DCMAKE_PREFIX_PATH={tmp_path}/prefix")
    run("cmake", "--build", tmp_path / "b")
    mcs = predictor.select_mcs([[8 + 1j, 2 - 3j], [-1 + 2j, 5 + 4j]], 24).mcs
    for program in ("in_c", "in_cpp"):
        assert run(tmp_path / "b" / program) == f"4601: MCS {mcs[0]}\n4602: MCS {mcs[1]}\n"


def test_as_a_subdirectory_it_forces_no_flags_on_a_c_project(tmp_path):
    dependency = f"add_subdirectory({cpp.ROOT}/client/cpp bmdr)"
    (tmp_path / "CMakeLists.txt").write_text(CONSUMER.format(languages="C", dependency=dependency))
    (tmp_path / "own.c").write_text("int main(void) { return 0; }\n")
    run("cmake", "-S", tmp_path, "-B", tmp_path / "b", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON")
    commands = json.loads((tmp_path / "b/compile_commands.json").read_text())
    [own] = (entry["command"] for entry in commands if entry["file"].endswith("own.c"))
    assert re.findall(r" (-[^co]\S*)", own) == [f"-I{cpp.ROOT}/client/cpp/include"]
    assert not any("-Werror" in entry["command"] for entry in commands)
