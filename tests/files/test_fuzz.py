"""Damaged input ends in a matrix or an InputError, and our own parsers name the fault."""

import gzip
import random
import re
import resource
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from scipy import sparse

import symbench as sb
from tests.files.test_formats import BOEING, OCTAVE, K, listed, market

SAMPLES = [
    (market(sparse.coo_array(K)), {}),
    (market(K), {}),
    (gzip.compress(market(K), mtime=0), {}),
    (BOEING.format(rhs="", rhs_line="", rhs_values="").encode(), {}),
    (listed(K).encode(), {"triplets": True}),
    (b"a;b\n[m];[s]\n1,5;2\n3;4,5\n", {}),
    *(
        ((OCTAVE / "text.mat").read_bytes(), {"variable": name})
        for name in ("S", "D", "P", "N", "runs(2).K", None)
    ),
]
ODD_NUMBERS = [
    b"0",
    b"-1",
    b"1e999",
    b"1e300",
    b"nan",
    b"11585",
    b"49999999",
    b"9" * 19,
    b"9" * 5000,
]
SPARE_BYTES = 2**31


def damaged(data, rng):
    place, choice = rng.randrange(len(data)), rng.randrange(5)
    if choice == 0:
        return data[:place]
    if choice == 1:
        return data[:place] + bytes([rng.randrange(256)]) + data[place + 1 :]
    if choice == 2:
        return data[:place] + data[place + rng.randrange(20) :]
    if choice == 3:
        return data[:place] + data[place : place + 30] * rng.choice([2, 300]) + data[place:]
    number = rng.choice(list(re.finditer(rb"\d+|$", data)))
    return data[: number.start()] + rng.choice(ODD_NUMBERS) + data[number.end() :]


def fuzz(path, rounds):
    cap = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    rng, outcomes = random.Random(0), set()
    for data, options in SAMPLES * rounds:
        path.write_bytes(data := damaged(data, rng))
        try:
            outcomes.add(sb.read_matrix(path, **options).ndim)
        except sb.InputError as error:
            outcomes.add("refused")
            is_ours = not data.startswith(b"\x1f\x8b")
            assert not (is_ours and "not a readable" in str(error)), (error, data[:400])
    assert outcomes == {2, "refused"}


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_truncated_mutated_and_oversized_files(tmp_path):
    command = [
        sys.executable,
        "-W",
        "error",
        "-m",
        "tests.files.test_fuzz",
        tmp_path / "file",
        "300",
    ]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
