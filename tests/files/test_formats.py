"""Files as their tools write them. The samples in octave/ are from Octave 7."""

import bz2
import gzip
import io
import lzma
import pickle
import struct
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import symbench as sb
from symbench.files import limits
from tests.files.test_files import read

OCTAVE = Path(__file__).with_name("octave")
A = np.array([[4, 1, 0], [2, 3, 1 / 3]])
S = sparse.coo_array(([4, -2.5, 1e-300], ([0, 2, 1], [0, 0, 3])), shape=(3, 5)).toarray()
D = np.diag([5, 7])
WRITTEN = {"A": A, "S": S, "D": D, "P": np.eye(3)[:, [1, 2, 0]], "s": [[2.5]], "W": A}
WRITTEN |= {"F": np.float32([[1.5, 2], [3, 0.1]]), "N": [[1, 2, 3], [4, 5, 6]]}
WRITTEN |= {"B": np.tri(2), "L": np.tri(2), "Problem.A": S, "Problem.aux.M": A}
WRITTEN |= {"C{1}": A, "C{2}": D, "C{4}": S, "runs(1).K": A, "runs(2).K": D}
REFUSED = {"Z": "complex", "T": "shape", "E": "empty|no entries", "note": "is no matrix"}
REFUSED |= {"Problem": "struct", "fake": "unknown variable", None: "Set variable"}
K = np.array([[2.5, -1, 0, 0], [-1, 2, -1e-120, 0], [0, -1e-120, 2, -3], [0, 0, -3, 7]])


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("name", ["text.mat", "hdf5.mat.gz", "v7.mat"])
def test_what_octave_saves(name):
    for variable, expected in WRITTEN.items():
        found = sb.read_matrix(OCTAVE / name, variable=variable, triplets=False)
        np.testing.assert_array_equal(dense(found), expected, err_msg=variable)
        assert sparse.issparse(found) or variable not in ("S", "L", "Problem.A")
    for variable, message in REFUSED.items():
        with pytest.raises(sb.InputError, match=message):
            sb.read_matrix(OCTAVE / name, variable=variable)


def test_octaves_other_files():
    np.testing.assert_array_equal(dense(sb.read_matrix(OCTAVE / "handle.mat")), D)
    np.testing.assert_array_equal(dense(sb.read_matrix(OCTAVE / "zipped.mat")), S)
    with pytest.raises(sb.InputError, match=r"Octave's binary.*-v7"):
        sb.read_matrix(OCTAVE / "binary.mat")


def matlab_part(kind, data):
    return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_element(code, *parts):
    return matlab_part(14, matlab_part(6, struct.pack("<2I", code, 0)) + b"".join(parts))


def test_a_table_and_its_workspace_are_no_matrices(tmp_path):
    def unnamed_bytes():
        shape = matlab_part(5, struct.pack("<2i", 1, 8))
        return matlab_element(9, shape, matlab_part(1, b""), matlab_part(2, bytes(8)))

    scipy.io.savemat(buffer := io.BytesIO(), {"K": K})
    names = (matlab_part(1, word) for word in (b"results", b"MCOS", b"table"))
    data = buffer.getvalue() + matlab_element(17, *names, unnamed_bytes()) + unnamed_bytes()
    np.testing.assert_array_equal(read(tmp_path, data, "K.mat"), K)
    with pytest.raises(sb.InputError, match=r"results is no matrix.*table"):
        read(tmp_path, data, "K.mat", variable="results")


def test_a_large_sparse_logical_is_not_taken_for_dense(tmp_path):
    scipy.io.savemat(tmp_path / "L.mat", {"L": sparse.eye_array(20_000, dtype=bool, format="csc")})
    assert sb.read_matrix(tmp_path / "L.mat").sum() == 20_000


@pytest.mark.parametrize("version", [b"7.0", b"7.3"])
def test_structs_and_cells_in_matlabs_hdf5(tmp_path, version):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["Problem/A"], file["#refs#/a"], file["note"] = A.T, S.T, np.uint32([[1, 2]])
        file["C"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        classes = {"Problem": "struct", "Problem/A": "double", "#refs#/a": "double"}
        for name, kind in (classes | {"C": "cell", "note": "string"}).items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB " + version + b" MAT-file")
    np.testing.assert_array_equal(sb.read_matrix(tmp_path / "a.mat", variable="Problem.A"), A)
    np.testing.assert_array_equal(sb.read_matrix(tmp_path / "a.mat", variable="C{1}"), S)
    with pytest.raises(sb.InputError, match=r"holds C\{1\}, Problem.A\."):
        sb.read_matrix(tmp_path / "a.mat")


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("K", data)
    return buffer.getvalue()


def market(matrix, **options):
    scipy.io.mmwrite(buffer := io.BytesIO(), matrix, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files_and_their_limit(tmp_path, compress, monkeypatch):
    for data in (market(sparse.coo_array(K)), pd.DataFrame(K).to_csv().encode()):
        np.testing.assert_array_equal(dense(read(tmp_path, compress(data))), K)
    with pytest.raises(sb.InputError, match="not a readable"):
        read(tmp_path, compress(data)[:-10])
    monkeypatch.setattr(limits, "TEXT_BYTES", 2**20)
    with pytest.raises(sb.InputError, match="unpacks past the limit"):
        read(tmp_path, compress(b"1\n" * 2**20))


def test_other_formats_are_refused_by_name(tmp_path):
    pd.DataFrame(K, columns=list("abcd")).to_parquet(tmp_path / "Parquet")
    (tmp_path / "pickle").write_bytes(pickle.dumps(K))
    with tarfile.open(tmp_path / "tar", "w:gz") as archive:
        archive.add(tmp_path / "pickle")
    with h5py.File(tmp_path / "HDF5", "w") as file:
        file["K"] = K
    for name in ("Parquet", "pickle", "tar", "HDF5"):
        with pytest.raises(sb.InputError, match=f"{name}: .* {name} file"):
            sb.read_matrix(tmp_path / name)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64, np.uint64, np.uint32])
def test_all_that_mmwrite_writes(tmp_path, form, dtype):
    whole = np.array([[4, 1, 0], [1, 3, 2], [0, 2, 9]], dtype)
    cases = [(whole, {"symmetry": s}) for s in ("general", "symmetric", "hermitian")]
    cases += [(whole[:2], {"comment": "two\nlines"}), (0 * whole, {"precision": 3})]
    if whole.dtype.kind != "u":
        cases += [(np.triu(whole) - np.tril(whole), {"symmetry": "skew-symmetric"})]
    if form is sparse.coo_array:
        cases += [(np.sign(whole), {"field": "pattern"})]
    for matrix, options in cases:
        found = read(tmp_path, market(form(matrix), **options), triplets=False)
        np.testing.assert_array_equal(dense(found), matrix)


def test_repeated_entries_add_up(tmp_path):
    repeated = sparse.coo_array(([1.0, 2, 4], ([0, 0, 1], [0, 0, 1])))
    assert read(tmp_path, market(repeated)).diagonal().tolist() == [3, 4]


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_a_long_market_file_is_read_in_little_memory(tmp_path, rng, symmetry):
    matrix = sparse.random_array((20_000, 20_000), density=2e-4, rng=rng)
    data = market(matrix := matrix + matrix.T, symmetry=symmetry)
    (tmp_path / "a.mtx").write_bytes(data)
    tracemalloc.start()
    found = sb.read_matrix(tmp_path / "a.mtx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found != matrix).nnz == 0
    assert peak < 5 * len(data)
    with pytest.raises(sb.InputError, match=f"line {len(data.splitlines())}.*mix decimal"):
        read(tmp_path, b",".join(data.rsplit(b".", 1)))


BOEING = """\
Four springs                                                            SPRINGS
             5             1             1             2{rhs}
RSA                        4             4             7             0
(5I1)           (7I1)           (1P,4D10.3)         (4E10.3)
{rhs_line}13578
1223344
 2.500D+00-1.000D+00 2.000D+00-1.000-120
    20.000    -30000 7.000E+00
{rhs_values}"""


def test_harwell_and_rutherford_boeing(tmp_path):
    scipy.io.hb_write(tmp_path / "a.rua", sparse.csc_array(K))
    np.testing.assert_array_equal(dense(sb.read_matrix(tmp_path / "a.rua")), K)
    harwell = BOEING.format(rhs=f"{1:14}", rhs_line="F  1\n", rhs_values=" 1.000E+00" * 4 + "\n")
    rutherford = BOEING.format(rhs="", rhs_line="", rhs_values="").replace("RSA", "rsa")
    for text in (harwell, rutherford, rutherford[:-1]):
        np.testing.assert_array_equal(dense(read(tmp_path, text)), K)
    with pytest.raises(sb.InputError, match="cut short"):
        read(tmp_path, rutherford[:-2])
    for kind, message in {"CSA": "complex", "RSE": "unassembled", "RZA": "diagonal"}.items():
        with pytest.raises(sb.InputError, match=message):
            read(tmp_path, harwell.replace("RSA", kind))


def listed(matrix, first=1, line="{} {} {}\n"):
    places = zip(*np.nonzero(matrix), strict=True)
    return "".join(line.format(i + first, j + first, matrix[i, j]) for i, j in places)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("line", ["{} {} {}\n", "{},{}, {}\n", "{:.3e} {:.3e} {}\n"])
def test_triplets_are_read_only_on_request(tmp_path, first, line):
    G = np.triu(K, 1) - np.tril(K, -1)
    for stored, request, whole in [
        (K, True, K),
        (G, True, G),
        (np.diag(K.diagonal()), True, np.diag(K.diagonal())),
        (np.tril(K), "symmetric", K),
        (np.triu(K), "general", np.triu(K)),
        (np.triu(G), "skew-symmetric", G),
    ]:
        text = listed(stored, first, line)
        np.testing.assert_array_equal(dense(read(tmp_path, text, triplets=request)), whole)
        with pytest.raises(sb.InputError, match="look like triplets"):
            read(tmp_path, text)


def test_what_triplets_leave_open_is_asked(tmp_path):
    with pytest.raises(sb.InputError, match="one triangle only"):
        read(tmp_path, listed(np.tril(K)), triplets=True)
    with pytest.raises(sb.InputError, match="both are listed"):
        read(tmp_path, listed(K), triplets="symmetric")
    assert read(tmp_path, listed(K), triplets=False).shape == (10, 3)
    for start in ("row col value\n", "4 4 10\n"):
        np.testing.assert_array_equal(dense(read(tmp_path, start + listed(K), triplets=True)), K)
    for matrix in ([[2, 1, 0], [1, 2, 1], [0, 1, 2]], np.arange(5, 17).reshape(4, 3), np.eye(4, 3)):
        text = "\n".join(" ".join(map(str, row)) for row in matrix)
        np.testing.assert_array_equal(read(tmp_path, text, header=False), matrix)


@pytest.mark.parametrize("first, last", [("2.25", "7,5"), ("2,25", "7.5")])
def test_decimal_marks_that_differ_far_apart_are_both_quoted(tmp_path, monkeypatch, first, last):
    monkeypatch.setattr("symbench.files.entries._PIECE", 16)
    values = ["1", first, *["3"] * 47, last]
    text = "\n".join(["%%MatrixMarket matrix array real general", "50 1", *values, ""])
    with pytest.raises(sb.InputError, match=rf"line 52: '{last}' and '{first}' \(line 4\) mix"):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["stiffness.mtx", "stiffness.txt", "stiffness.npz"])
def test_a_git_lfs_pointer_is_no_matrix(tmp_path, name):
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'4d7a' * 16}\nsize 1835\n"
    (tmp_path / name).write_text(pointer)
    with pytest.raises(sb.InputError, match="git lfs pull"):
        sb.read_matrix(tmp_path / name)
