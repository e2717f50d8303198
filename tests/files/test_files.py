import io

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import symbench as sb
from symbench.files import digest

A = np.array([[4.5, -1.25, 0, 1e-3], [2, 3.5, 0, 0], [0, 0, 1200.5, 7], [0.5, 0, 0, 1]])
PLAIN = "\n".join(",".join(f"{v:g}" for v in row) for row in A) + "\n"
FRAME = pd.DataFrame(A)
NAMED = pd.DataFrame(A, columns=list("abcd"))
TEXTS = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "  " + PLAIN.replace(",", "   "),
    "comma and space": PLAIN.replace(",", ", "),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(header=False, index=False, decimal=","),
    "closing delimiter": PLAIN.replace("\n", ",\n"),
    "blank lines": "\n" + PLAIN.replace("\n", "\n\n") + ",,,\n",
    "comment": "# 1 2 3\n" + PLAIN,
    "comments like Octave's": "# name: K\n# type: stiffness matrix\n" + PLAIN,
    "title": "Stiffness matrix (4 x 4), run 2\n" + PLAIN,
    "padded title and header": "Stiffness,,,\nq1,q2,p1,p2\n" + PLAIN,
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "pandas": FRAME.to_csv(),
    "pandas, tabs": FRAME.to_csv(sep="\t"),
    "pandas, no index": FRAME.to_csv(index=False),
    "pandas, no header": FRAME.to_csv(header=False),
    "pandas, named": NAMED.to_csv(),
    "pandas, printed": FRAME.to_string(),
    "row labels": NAMED.set_axis(list("wxyz")).to_csv(),
    "fortran": "\n".join(" ".join(f"{v:.6E}".replace("E", "D") for v in row) for row in A),
    "minus sign": PLAIN.replace("-", "−"),
}
MARKET = "%%MatrixMarket matrix coordinate real general\n"


def read(tmp_path, data, name="A.csv", **options):
    (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return sb.read_matrix(tmp_path / name, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_text_as_people_save_it(tmp_path, text, encoding):
    found = read(tmp_path, text.encode(encoding))
    np.testing.assert_array_equal(found, A)
    assert digest(found) == digest(A) != digest(A.T)


@pytest.mark.parametrize(
    "text, message",
    [
        ("1,2\n3,\n", "line 2, column 2: the cell is empty"),
        ("5\t\t2\n3\t4\t5\n", "line 1, column 2: the cell is empty"),
        ("5,2\n\n3,4,5\n6,7\n", "line 3: the row is ragged"),
        ("5,\n3,\n", "line 1, column 2: the cell is empty"),
        ("a,b,c\n5,2,\n3,4,\n", "line 2, column 3: the cell is empty"),
        ("1,2\n5,4,3\n9,7,8\n", "line 1: the row is ragged"),
        ("1.O,2\n3,4\n", "line 1, column 1: '1.O' is not a real number"),
        ("x,2\n3,4\n", "line 1, column 1: 'x'"),
        ("#N/A,2\n3,4\n", "line 1, column 1: '#N/A'"),
        ("NA,NA\n3,4\n", "line 1, column 1: 'NA'"),
        ("5,2\n3,1_0\n", "line 2, column 2"),
        ("5,2\n3,nan\n", "line 2, column 2: 'nan' is not finite"),
        ("5,2\n3,1e999\n", "not finite"),
        ("5+1j,2\n3,4\n", "line 1, column 1.*not a real number"),
        ("1,234;2\n3;4\n", "line 1: '1,234' is ambiguous"),
        ("5;2\n3;1.234\n", "line 2: '1.234' is ambiguous"),
        ("1,5;2\n3.5;4\n", "line 2.*mix decimal"),
        ("0,5\n1,6\n2,7\n3,9\n", "line 1.*index or data"),
        ("", "no numbers"),
        ("just words\n", "before any row of numbers"),
        (bytes(range(1, 200)), "not text"),
        (MARKET + "2 2 2\n1 1 1\n", "line 2: 2 entries are declared, 1 follow"),
        (MARKET + "2 2 1\n3 1 1\n", "line 3: no such place"),
        (MARKET.replace("general", "symmetric") + "2 2 2\n2 1 1\n1 2 2\n", "line 4.*comes twice"),
        (MARKET + "2 2 1\n1 1 1.0-3\n", "line 3, column 3"),
        (MARKET + "2 2 1\n1 1 1 4\n", "line 3: expected 3 numbers"),
        ("a,b\n-,5\n3,4\n", "line 2, column 1: '-'"),
        ("a,b,c\n1,1,#DIV/0!\n3,4,5\n", "line 2, column 3"),
        ("a,b\n1,about 4\n3,4\n", "line 2, column 2"),
        ("a,b\n(5),(6)\n3,4\n", "line 2, column 1"),
        (MARKET + "2 2 1\n1 1 x\n", "line 3, column 3"),
        (MARKET + "9999999999 9999999999 1\n1 1 1\n", "past the limit"),
        (MARKET.replace("coordinate", "array") + "99999 99999\n1\n", "past the limit"),
        (MARKET.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "line 1.*complex"),
    ],
)
def test_nothing_is_misread_silently(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"A.csv: .*{message}"):
        read(tmp_path, text)


def test_options_settle_ambiguity(tmp_path):
    assert read(tmp_path, "1,234;2\n3;4\n", decimal=",")[0, 0] == 1.234
    assert read(tmp_path, "1,234;2\n3;4\n", decimal=".")[0, 0] == 1234
    assert read(tmp_path, "0,5\n1,6\n2,7\n3,9\n", index=False).shape == (4, 2)
    assert read(tmp_path, "7,8\n5,6\n2,7\n", header=True).tolist() == [[5, 6], [2, 7]]
    assert read(tmp_path, "0,1\n1,0\n").tolist() == [[0, 1], [1, 0]]


def write_v73(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        if sparse.issparse(matrix):
            item, matrix = file.create_group("A"), matrix.tocsc()
            item.update(
                data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8")
            )
            item.attrs["MATLAB_sparse"] = matrix.shape[0]
        else:
            item = file.create_dataset("A", data=matrix.T)
        item.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_npz(path, matrix):
    return sparse.save_npz(path, matrix) if sparse.issparse(matrix) else np.savez(path, A=matrix)


WRITERS = {
    "A.npz": write_npz,
    "A.mat": lambda path, matrix: scipy.io.savemat(path, {"A": matrix, "note": "text"}),
    "v4.mat": lambda path, matrix: scipy.io.savemat(path, {"A": matrix}, format="4"),
    "v73.mat": write_v73,
    "A.mtx": scipy.io.mmwrite,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("matrix", [A[:, :3], A + A.T, A - A.T])
def test_formats_round_trip_and_sparse_stays_sparse(tmp_path, name, form, matrix):
    WRITERS[name](tmp_path / name, form(matrix))
    found = sb.read_matrix(tmp_path / name)
    assert sparse.issparse(found) == (form is sparse.csr_array)
    np.testing.assert_array_equal(sparse.csr_array(found).toarray(), matrix)
    data = (tmp_path / name).read_bytes()
    with pytest.raises(ValueError, match=name):
        read(tmp_path, data[: len(data) // 2], name)


def test_market_with_decimal_commas_and_fortran_exponents(tmp_path):
    found = read(tmp_path, MARKET + "2 2 2\n1 1 1,5\n2 2 2,5D+02\n", "A.mtx")
    assert found.diagonal().tolist() == [1.5, 250]


def test_a_variable_is_chosen_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"K": A, "M": 2 * A})
    np.testing.assert_array_equal(sb.read_matrix(tmp_path / "two.mat", variable="M"), 2 * A)
    with pytest.raises(ValueError, match="holds K, M"):
        sb.read_matrix(tmp_path / "two.mat")


def test_pickles_and_huge_headers_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="pickled"):
        sb.read_matrix(tmp_path / "objects.npy")
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with pytest.raises(ValueError, match="1,000,000,000,000 entries"):
        read(tmp_path, header.getvalue(), "huge.npy")
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=True).attrs["MATLAB_class"] = "double"
    with pytest.raises(ValueError, match="past the limit"):
        sb.read_matrix(tmp_path / "huge.mat")


@pytest.mark.parametrize(
    "units",
    ["[m],[1/s],[-],[kg]", "-,1/s,N/m,%", "(m),(1/s),,(1)", "m,s,N,kg", "-,-,-,-", "1,m,s,kg"],
)
def test_a_row_of_units_under_the_header(tmp_path, units):
    np.testing.assert_array_equal(read(tmp_path, f"a,b,c,d\n{units}\n{PLAIN}"), A)


def test_no_header_passes_for_a_signature(tmp_path):
    for shift in range(6):
        header = "x" * (120 + shift) + ",DIM_2,DIM_3,DIM_4\n"
        np.testing.assert_array_equal(read(tmp_path, header + PLAIN), A)
    np.testing.assert_array_equal(read(tmp_path, "MATLAB 7.3 export\n" + PLAIN), A)


def test_tables_with_nullable_types():
    B = np.diag([1.0, 4.5, 9, 2])
    table = pd.DataFrame(B).convert_dtypes()
    np.testing.assert_allclose(sb.williamson(table)[0], [3, 3])
    table.iloc[1, 1] = pd.NA
    with pytest.raises(sb.InputError, match=r"must be finite, got nan at \[1, 1\]"):
        sb.williamson(table)


@pytest.mark.parametrize("depth", [40, 300, 20_000])
def test_a_suite_of_nested_brackets_is_refused(tmp_path, depth):
    (tmp_path / "s.toml").write_text("seeds = " + "[" * depth + "]" * depth)
    with pytest.raises(sb.InputError, match="nested more than 32 deep"):
        sb.run(tmp_path / "s.toml", tmp_path / "out")
