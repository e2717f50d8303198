"""Files as finite-element programs and old collections write them."""

import struct

import numpy as np
import pytest

import symbench as sb
from tests.spectra.elements import beam, frequencies


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="job.mtx", **keys):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sb.read_matrix(tmp_path / name, **keys)

    return write_and_read


def by_nodes(A):
    """Abaqus's form, for nodes 10, 20, ... with the degrees of freedom 2 and 6."""
    names = [f"{10 * (i // 2 + 1)},{2 + 4 * (i % 2)}" for i in range(len(A))]
    return "".join(f"{names[i]}, {names[j]}, {A[i, j]: .15e}\n" for i, j in np.argwhere(np.tril(A)))


def test_a_name_decides_nothing(read):
    assert read("1 1 2.5\n2 2 4\n", triplets=True).toarray().tolist() == [[2.5, 0], [0, 4]]
    assert read("2.5 1\n1 4\n").tolist() == [[2.5, 1], [1, 4]]


def test_lists_by_nodes_are_aligned_although_m_omits_the_massless(read):
    M, K = beam(6, lumped=True, clamped=True)
    found_M, found_K = read(by_nodes(M)), read(by_nodes(K), "K.txt")
    np.testing.assert_allclose(found_K.toarray(), K, rtol=1e-15)
    assert read(by_nodes(K), triplets=False).shape[1] == 5
    d, _ = sb.symplectic_eigh(sb.GyroscopicMatrix(found_M, found_K), 2)
    assert d == pytest.approx(frequencies(M, K, 2))


@pytest.mark.parametrize(
    "content",
    [
        f"{3:8}{3:8}{6:8}{2:8}KAA     1P,3E23.16\n{1:8}{1:8}{3:8}\n",
        f"{30:8}{-30:8}{1:8}{2:8}MGG     1P,5E16.9\r\n",
        struct.pack("<5i8si", 24, 3, 3, 6, 2, b"KAA     ", 24),
        struct.pack(">5i8si", 24, 3, 3, 6, 2, b"KAA     ", 24),
    ],
)
def test_nastrans_output4_is_named(read, content):
    with pytest.raises(sb.InputError, match=r"OUTPUT4.*pyNastran"):
        read(content)


@pytest.mark.parametrize("numbered", [False, True])
def test_harwell_boeing_follows_fortran(read, numbered):
    lines = [
        "title",
        "".join(f"{count:14}" for count in (4, 1, 1, 2, 0)),
        f"{'RSA':14}" + "".join(f"{count:14}" for count in (2, 2, 3, 0)),
        f"{'(5I5)':16}{'(5I5)':16}{'(2D15.8)':20}",
        "    1    3    4    0    0",
        "    1    2    2  end",
        " 0.40000000D 01-0.10000000D 01",
        " 0.30000000D-01 0.99999999D 09",
    ]
    text = "".join(f"{own:72}{i:08}\n" if numbered else f"{own}\n" for i, own in enumerate(lines))
    assert read(text).toarray().tolist() == [[4, -1], [-1, 0.03]]


@pytest.mark.parametrize("note", [b"a\r\n" * 30, b"\r", b"caf\xe9" * 9, b"x\n# name: K\n"])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_any_string_in_an_octave_file_hides_no_variable(read, note, line_end):
    text = b"# name: note\n# type: string\n# elements: 1\n# length: %d\n%s\n\n\n" % (
        len(note),
        note,
    )
    text += b"# name: K\n# type: scalar\n1\n\n\n# name: M\n# type: scalar\n2\n"
    assert read(text.replace(b"\n", line_end), variable="K").tolist() == [[1]]
    with pytest.raises(sb.InputError, match="holds K, M"):
        read(text.replace(b"\n", line_end))


@pytest.mark.parametrize("kind", [np.complex128, np.complex64])
def test_only_an_imaginary_part_of_rounding_is_dropped(kind):
    A = np.diag([1e12, 1e-12]).astype(kind)
    assert sb.williamson(A * (1 + 1j * np.finfo(kind).eps))[0] == pytest.approx([1])
    with pytest.raises(sb.InputError, match="Complex matrices"):
        sb.williamson(A + np.diag([0, 1e-14j]).astype(kind))
