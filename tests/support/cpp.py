"""The C++ client: its build, and a client that works through client/cpp/tests/driver.cpp."""

import functools
import json
import os
import shutil
import struct
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from filelock import FileLock

from support.servers import wait_until

ROOT = Path(__file__).parents[2]
BUILD = ROOT / os.environ.get("CPP_BUILD", "build/cpp")

needs_toolchain = pytest.mark.skipif(
    not all(map(shutil.which, ["make", "cmake", "c++", "grpc_cpp_plugin", "pkg-config"]))
    or subprocess.call(["pkg-config", "--exists", "grpc++", "protobuf"]) != 0,
    reason="needs CMake, a C++ compiler and grpc++",
)

KINDS = {"predict": 1, "predict_bler": 2, "select_mcs": 3, "choose_group": 4, "choose_grants": 5}
MISSING, STALE, FRESH = range(3)
OK, INVALID_ARGUMENT, DEADLINE_EXCEEDED, NOT_FOUND = 0, 3, 4, 5
UNIMPLEMENTED = 12
RESOURCE_EXHAUSTED, INTERNAL, UNAVAILABLE, QUEUE_FULL, TOO_MANY_KEYS = 8, 13, 14, 100, 101

_LINK = struct.Struct("4Ii4I9diI24x")
_SRS_REPORT = struct.Struct("3Q3I?2d16x")
_NAMES_OF_TYPE = {
    "c8": "h covariance error_covariance",
    "f8": "timeout_s power target_snr_db noise_var noise_var_db dmrs_error offset_db "
    "sounding_error correlation target_bler weights evm doppler_hz headroom_prbs buffer_bits "
    "step_db srs.interval_s srs.age_s",
    "?": "tls skip_invalid skip_empty unseen_fading full_power",
    "u8": "tag",
}
_TYPES = {name: dtype for dtype, names in _NAMES_OF_TYPE.items() for name in names.split()}


@functools.cache
def built():
    """The folder of the programs, brought up to date."""
    BUILD.mkdir(parents=True, exist_ok=True)
    with FileLock(BUILD / ".lock"):
        subprocess.run(["make", "-s", "cpp-build", f"CPP_BUILD={BUILD}"], cwd=ROOT, check=True)
    return BUILD


def _word(name, value):
    if name == "earlier":
        value = b"".join(_LINK.pack(*link.values()) for link in value)
    elif isinstance(value, str | Path):
        value = os.fsencode(value) + b"\0"
    elif not isinstance(value, bytes):
        value = np.asarray(value, _TYPES.get(name, "u4")).tobytes()
    return f"{name}={value.hex()}"


def _srs_words(reports, older=(), snr_db=None, comb=0, power_offset_db=0, **fields):
    """The arguments are those of sounding_from_srs, and the other fields of bmdr_srs."""
    words = [_word(f"srs.{name}", value) for name, value in fields.items()]
    each = np.broadcast_arrays(np.empty(len(reports)), snr_db, comb, power_offset_db)[1:]
    for name, given in (("report", reports), ("older", older)):
        for report, snr, own_comb, offset in zip(given, *each, strict=False):
            is_matrix = isinstance(report, np.ndarray)
            data = report.astype("c8").tobytes() if is_matrix else report or b""
            where = (0, 0, 1, *report.shape) if is_matrix else (bool(data), len(data), 0, 0, 0)
            struct_of = _SRS_REPORT.pack(*where, own_comb, snr is not None, snr or 0, offset)
            words.append(_word(name, struct_of + data))
    return words


class CppClient:
    """Keywords are the fields of bmdr_settings and bmdr_question."""

    def __init__(self, *addresses, env=None, **settings):
        self._process = subprocess.Popen(
            [built() / "driver"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env
        )
        self._tag = 0
        settings = {"address": ",".join(addresses), "timeout_s": 60, **settings}
        if error := self._tell("create", 0, *map(_word, settings, settings.values())).error:
            self.__exit__()
            raise ValueError(error)

    def submit(self, kind, h=None, key=0, srs=None, **fields):
        self._tag += 1
        fields = {"kind": KINDS.get(kind, kind), "tag": self._tag, **fields}
        if h is not None:
            fields = dict(zip(("res", "rx", "columns"), h.shape, strict=True), h=h) | fields
        words = _srs_words(**srs) if srs else []
        reply = self._tell("submit", key, *words, *map(_word, fields, fields.values()))
        return SimpleNamespace(**vars(reply), key=key, tag=fields["tag"])

    def look_up(self, key=0, max_age_s=600, allocation=0):
        return self._tell("look_up", key, max_age_s, allocation)

    def update(self, mcs, ack, offset_db, **loop):
        return self._tell("update", 0, mcs, int(ack), offset_db, *map(_word, loop, loop.values()))

    def outcome(self, submitted):
        """The look-up that first shows a question answered, or failed."""
        assert submitted.status == OK, submitted.error
        key, tag = submitted.key, submitted.tag
        return wait_until(lambda: (answer := self.look_up(key)).last_tag == tag and answer)

    def ask(self, *arguments, **fields):
        return self.outcome(self.submit(*arguments, **fields))

    def wait_until_ready(self, seconds):
        return bool(self._tell("wait", round(1000 * seconds)).ready)

    def why_not_ready(self, seconds):
        return self._tell("wait", round(1000 * seconds)).error

    def report_outcome(self, bler, ack, profile="", times=1):
        return self._tell("report", times, bler, int(ack), profile)

    def outcome_counts(self):
        """Sent and dropped."""
        return [self._tell("count", counter).count for counter in (4, 5)]

    def forget(self, key):
        self._tell("forget", key)

    def counts(self):
        """Submitted, superseded, answered and failed."""
        return [self._tell("count", counter).count for counter in range(4)]

    def _tell(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        return SimpleNamespace(**json.loads(self._process.stdout.readline()))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """The end of its input destroys the client, which must neither hang nor crash."""
        try:
            self._process.communicate(timeout=20)
        finally:
            self._process.kill()
        assert self._process.returncode == 0
