"""Exporting a commit, which must leave the user's repository as it is."""

import shutil

import pytest

import symbench as sb
from symbench.tracking.git import commit_hash, export
from tests.tracking.studies import commit, contents, git


@pytest.fixture
def origin(tmp_path, monkeypatch):
    monkeypatch.delenv("GIT_NO_LAZY_FETCH", raising=False)
    commit(tmp_path / "origin", {"a": "old", ".gitattributes": "a export-ignore\n"})
    git(tmp_path / "origin", "tag", "--annotate", "--message=release", "v1.0")
    commit(tmp_path / "origin", {"a": "new"})
    git(tmp_path / "origin", "config", "uploadpack.allowFilter", "true")
    return tmp_path / "origin"


def cloned(origin, *options):
    git(origin.parent, "clone", *options, origin.as_uri(), "a clöne")
    return origin.parent / "a clöne"


def exported(repository, name):
    before, folder = contents(repository), repository.parent / f"export of {name}"
    export(repository, commit_hash(repository, name), folder)
    assert contents(repository) == before
    return folder


@pytest.mark.parametrize(
    "options", [[], ["--depth=2"], ["--filter=blob:none"], ["--filter=tree:0"], ["--sparse"]]
)
def test_each_sort_of_clone_gives_the_files_and_the_version(origin, options):
    clone = cloned(origin, *options)
    old, new = exported(clone, "HEAD~1"), exported(clone, "HEAD")
    assert ((old / "a").read_text(), (new / "a").read_text()) == ("old", "new")
    assert git(old, "describe", "--dirty") == "v1.0"
    assert git(new, "describe", "--dirty") == git(origin, "describe")


def test_a_repository_with_other_hashes(tmp_path):
    git(tmp_path, "init", "--object-format=sha256", "tree")
    commit(tmp_path / "tree", {"a": "text"})
    assert (exported(tmp_path / "tree", "HEAD") / "a").read_text() == "text"


def test_what_a_clone_lacks_is_named(origin):
    with pytest.raises(sb.InputError, match=r"no commit 'HEAD~1'.*shallow"):
        commit_hash(clone := cloned(origin, "--depth=1"), "HEAD~1")
    shutil.rmtree(clone)
    clone = cloned(origin, "--filter=blob:none")
    shutil.rmtree(origin)
    with pytest.raises(sb.InputError, match=r"partial clone\. git says: .*not appear to be a git"):
        exported(clone, "HEAD~1")


def test_a_lost_file_is_an_error(origin):
    blob = git(origin, "rev-parse", "HEAD~1:a")
    (origin / ".git" / "objects" / blob[:2] / blob[2:]).unlink()
    with pytest.raises(sb.InputError, match=f"git says: .*{blob}"):
        exported(origin, "HEAD~1")


def test_git_gives_its_own_reason_for_distrust(origin, monkeypatch):
    monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", "/dev/null")
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    with pytest.raises(sb.InputError, match=r"safe\.directory"):
        commit_hash(origin, "HEAD")


def test_submodules_come_from_the_users_copy_or_else_from_their_address(origin, tmp_path):
    commit(tmp_path / "library", {"b": "pushed"})
    git(origin, "submodule", "add", "../library", "deep/library")
    commit(origin, {})
    assert (exported(cloned(origin), "main") / "deep/library/b").read_text() == "pushed"
    commit(origin / "deep/library", {"b": "not pushed"})
    commit(origin, {})
    shutil.rmtree(tmp_path / "library")
    assert (exported(origin, "HEAD") / "deep/library/b").read_text() == "not pushed"
    assert (exported(origin, "HEAD~1") / "deep/library/b").read_text() == "pushed"


def test_variables_that_point_at_the_users_repository_are_not_obeyed(origin, monkeypatch):
    places = {"DIR": ".git", "COMMON_DIR": ".git", "WORK_TREE": "", "INDEX_FILE": ".git/index"}
    for name, place in (places | {"OBJECT_DIRECTORY": ".git/objects"}).items():
        monkeypatch.setenv(f"GIT_{name}", str(origin / place))
    monkeypatch.setenv("GIT_CONFIG_PARAMETERS", f"'core.worktree={origin}'")
    assert (exported(origin, "HEAD~1") / "a").read_text() == "old"
