"""Reading packs, also damaged and hostile ones."""

import io
import json
import shutil
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import symbench as sb
from symbench.results.store.schema import FORMAT_VERSION, HISTORY

SAMPLES = sorted(Path(__file__).parent.glob("format-*.zip"))
SAMPLE = Path(__file__).with_name(f"format-{FORMAT_VERSION}.zip")
pytestmark = pytest.mark.filterwarnings("error::symbench.SymbenchWarning")


def members():
    with zipfile.ZipFile(SAMPLE) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def with_file(name, content):
    """The sample's members, with one more that its manifest lists."""
    files = members()
    manifest = json.loads(files["pack.json"])
    manifest["store"].append(name)
    return files | {"pack.json": json.dumps(manifest), f"store/{name}": content}


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_a_released_pack_gives_the_ranking_that_it_was_packed_with(sample):
    with zipfile.ZipFile(sample) as archive:
        packed = pd.read_csv(archive.open("tables/ranking.csv"))
    assert len(packed) == 8
    for measure, expected in packed.groupby("measure"):
        found = sb.ranking(sample, measure)
        assert found["method"].tolist() == expected["method"].tolist()
        np.testing.assert_allclose(found[["ratio", "area"]], expected[["ratio", "area"]], 1e-12)
    assert sb.status(sample)[["done", "stale", "missing"]].sum().tolist() == [6, 0, 0]


def test_every_reader_takes_a_pack(tmp_path):
    runs = sb.load(SAMPLE).runs
    assert sb.ranking(runs[runs["seed"] < 2])["problems"].tolist() == [2, 2]
    assert len(sb.table(SAMPLE)) == 2 and len(sb.to_target(SAMPLE)) == 6
    assert "thinned" in str(sb.compare(SAMPLE, SAMPLE).attrs["notes"])
    assert "Only some of the steps" in sb.figure(SAMPLE, "convergence").notes[0]
    merged = sb.merge([SAMPLE], tmp_path / "merged")
    assert set(merged.runs["record_id"]) == set(runs["record_id"])
    assert len(list((merged.directory / "sources").iterdir())) == 3


def test_a_pack_may_be_unpacked_or_zipped_again_with_a_folder(tmp_path):
    shutil.unpack_archive(SAMPLE, tmp_path / "study")
    again = shutil.make_archive(str(tmp_path / "again"), "zip", tmp_path, "study")
    expected = sb.ranking(SAMPLE, "products")
    for source in (tmp_path / "study", again):
        pd.testing.assert_frame_equal(sb.ranking(source, "products"), expected)
    with pytest.raises(sb.InputError, match=r"is a pack\. Its store is"):
        sb.merge([SAMPLE], tmp_path / "study")
    next((tmp_path / "study/store/history").glob("part*")).unlink()
    with pytest.raises(sb.InputError, match="damaged: it has lost store/history"):
        sb.load(tmp_path / "study")


@pytest.mark.parametrize("top", ["", "a/b/"])
@pytest.mark.parametrize("separator", ["/", "\\"])
def test_a_pack_is_read_at_any_depth_and_with_backslashes(tmp_path, top, separator):
    files = {(top + name).replace("/", separator): content for name, content in members().items()}
    assert len(sb.load(zipped(tmp_path / "again.zip", files)).history) == len(
        sb.load(SAMPLE).history
    )


@pytest.mark.parametrize("dataset", ["runs", "history", "plans"])
def test_an_unpacked_pack_with_a_damaged_file_is_refused(tmp_path, dataset):
    shutil.unpack_archive(SAMPLE, tmp_path / "study")
    max((tmp_path / "study" / "store" / dataset).iterdir()).write_bytes(b"PAR1")
    for read in (sb.ranking, lambda pack: sb.merge([pack], tmp_path / "merged")):
        with pytest.raises(sb.InputError, match=f"damaged: {dataset}/"):
            read(tmp_path / "study")
    assert not (tmp_path / "merged").exists()


def test_a_pack_outlasts_the_sweeping_of_its_temporary_folder(tmp_path):
    path = shutil.copy(SAMPLE, tmp_path / "study.zip")
    first, second = sb.load(path), sb.load(path)
    shutil.rmtree(first.directory)
    assert first.history.equals(sb.load(SAMPLE).history)
    shutil.rmtree(first.directory)
    zipped(path, members())
    with pytest.raises(sb.InputError, match="has changed since it was loaded"):
        sb.ranking(second)
    assert len(sb.load(path).runs) == 6


def test_no_command_writes_over_what_it_reads(tmp_path):
    warnings.filterwarnings("ignore", ".* are stale")  # Any edit of a solver outdates the sample.
    theirs, link = shutil.copy(SAMPLE, tmp_path / "theirs.zip"), tmp_path / "link.zip"
    link.symlink_to(theirs)
    ours = sb.merge([SAMPLE], tmp_path / "ours").directory
    for write in (sb.pack, sb.write_report):
        for out in (theirs, link, ours / "runs" / "empty.parquet"):
            with pytest.raises(sb.InputError, match="which is being read"):
                write(ours, out, against=link)
    assert theirs.read_bytes() == SAMPLE.read_bytes()


def test_damage_anywhere_is_refused_or_changes_nothing(tmp_path, rng):
    data, expected, refused = SAMPLE.read_bytes(), sb.load(SAMPLE), 0
    for number, place in enumerate(rng.integers(len(data), size=60)):
        flipped = data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :]
        (path := tmp_path / f"{number}.zip").write_bytes(flipped if number % 6 else data[:place])
        try:
            found = sb.load(path)
        except sb.InputError as error:
            assert path.name in str(error) and "pack" in str(error)
            refused += 1
        else:
            assert found.runs.equals(expected.runs) and found.history.equals(expected.history)
    assert refused > 30


def rows_of_nothing():
    file = io.BytesIO()
    pq.write_table(
        pa.table({"cost": pa.nulls(10**7, pa.float64())}, metadata=HISTORY.metadata), file
    )
    return file.getvalue()


def zeros():
    file = io.BytesIO()
    np.savez_compressed(file, point=np.zeros(10**7))
    return file.getvalue()


@pytest.mark.parametrize(
    "make, message",
    [
        (
            lambda: members() | {"pack.json": '{"format": 99, "symbench": "9.1"}'},
            "99.*9.1.*Upgrade",
        ),
        (lambda: members() | {"pack.json": "[]"}, "damaged: its pack.json"),
        (lambda: {"x/study.zip": SAMPLE.read_bytes()}, "holds another, x/study.zip"),
        (lambda: {"a/pack.json": "", "b/pack.json": ""}, "holds 2 packs"),
        (lambda: {"runs/empty.parquet": b""}, "no pack.*symbench pack"),
        (lambda: {n: c for n, c in members().items() if "history/part" not in n}, "damaged"),
        (lambda: with_file("../../escaped.parquet", b""), "damaged: its pack.json"),
        (lambda: with_file("sources/../../escaped", b""), "damaged: its pack.json"),
        (lambda: with_file("sources/large", bytes(3 * 10**8)), "would unpack to 300,"),
        (lambda: with_file("history/more.parquet", rows_of_nothing()), "expands to far more"),
        (lambda: with_file("arrays/more.npz", zeros()), "expands to far more"),
    ],
)
def test_a_bad_pack_is_refused_and_leaves_nothing(tmp_path, monkeypatch, make, message):
    (scratch := tmp_path / "a" / "b").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with pytest.raises(sb.InputError, match=f"bad.zip: .*{message}"):
        sb.load(zipped(tmp_path / "bad.zip", make()))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "b", "bad.zip"]


def test_other_files_and_compressions_are_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("results")
    with pytest.raises(sb.InputError, match="no pack, and a store is a folder"):
        sb.load(tmp_path / "notes.txt")
    with pytest.raises(sb.InputError, match="another method than deflate"):
        sb.load(zipped(tmp_path / "other.zip", members(), zipfile.ZIP_BZIP2))


def test_only_the_store_is_unpacked_and_no_code_is_run(tmp_path):
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    files = members() | {"inputs/mine.py": trap, "../outside.txt": "", "store/runs/x.py": trap}
    results = sb.load(zipped(tmp_path / "study.zip", files))
    assert sb.status(results)["done"].sum() == 6 and len(sb.ranking(results)) == 2
    assert not (tmp_path / "ran").exists()
    assert {path.suffix for path in results.directory.rglob("*")} == {"", ".parquet"}
