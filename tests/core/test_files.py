"""The overwrite rule and all-or-nothing writes."""

import errno
import itertools
import os
from pathlib import Path

import pytest

from gaopt import GaoptError
from gaopt._core.files import check_output_file, stage_file, write_atomically, write_file


@pytest.fixture(autouse=True)
def change_to_temporary_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_tree():
    return {path.as_posix(): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def write_outputs(content, overwrite=False):
    with write_atomically(overwrite=overwrite) as transaction:
        transaction.add_directory(Path("out/problem"), "fit", {"a.toml": content, f"{len(content)}.csv": content})
        transaction.add_file(Path("fit.tdb"), content)
        transaction.add_file(Path("plots/fit.png"), content)


@pytest.mark.parametrize("name", ["a.csv", "fit", "ü b.tdb", "x" * 250 + ".csv"], ids=lambda name: name[:9])
def test_unmodified_output_is_replaced_and_logged(name, caplog):
    write_file(Path(name), b"first")
    assert caplog.messages == []
    write_file(Path(name), b"second")
    assert (Path(name).read_bytes(), caplog.messages) == (b"second", [f"replaced: {name}"])


@pytest.mark.parametrize("is_edited_output", [False, True])
def test_user_file_is_replaced_only_with_overwrite(is_edited_output, caplog):
    path = Path("a.tdb")
    if is_edited_output:
        write_file(path, b"$ Written by gaopt\n1")
    path.write_bytes(b"$ Written by gaopt\n2")
    before = read_tree()
    for attempt in (lambda: check_output_file(path), lambda: write_file(path, b"new")):
        with pytest.raises(GaoptError, match=r"a\.tdb is in the way.*--overwrite \(overwrite=True\)"):
            attempt()
    assert read_tree() == before
    write_file(path, b"new", overwrite=True)
    assert (path.read_bytes(), caplog.messages) == (b"new", ["replaced: a.tdb"])


def test_empty_file_is_replaced_and_keeps_its_mode():
    Path("a.csv").touch(mode=0o600)
    mode = Path("a.csv").stat().st_mode
    write_file(Path("a.csv"), b"new")
    assert (Path("a.csv").read_bytes(), Path("a.csv").stat().st_mode) == (b"new", mode)


@pytest.mark.parametrize("create_link", [os.link, os.symlink])
def test_input_is_protected_under_any_name(create_link):
    write_file(Path("tidy.csv"), b"data")
    create_link("tidy.csv", "link.csv")
    with pytest.raises(GaoptError, match="also an input"):
        check_output_file(Path("tidy.csv"), inputs=[Path("link.csv")])


def test_rule_applies_to_the_target_of_a_symbolic_link():
    Path("lab").mkdir()
    Path("lab/data.txt").write_text("measured")
    Path("link.csv").symlink_to("lab/data.txt")
    with pytest.raises(GaoptError, match=r"data\.txt is in the way"):
        write_file(Path("link.csv"), b"new")
    with stage_file(Path("link.csv"), overwrite=True) as temporary:
        assert temporary.suffix == ".csv"
        temporary.write_text("new")
    assert Path("link.csv").is_symlink() and Path("lab/data.txt").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "message"),
    [("directory", "is not a file"), ("loop", "is not a file"), ("file/a.csv", "not a writable directory")],
)
def test_overwrite_does_not_replace_other_kinds_of_entry(name, message):
    Path("directory").mkdir()
    Path("file").write_text("text")
    Path("loop").symlink_to("loop")
    with pytest.raises(GaoptError, match=message):
        check_output_file(Path(name), overwrite=True)


def test_one_protected_file_stops_every_output():
    Path("fit.tdb").write_text("published")
    with pytest.raises(GaoptError, match=r"fit\.tdb is in the way"):
        write_outputs(b"new")
    assert read_tree() == {"fit.tdb": b"published"}


@pytest.mark.parametrize("has_earlier_output", [False, True])
@pytest.mark.parametrize("method", ["write_bytes", "write_text", "replace", "mkdir"])
def test_full_disk_at_any_call_leaves_every_output_unchanged(method, has_earlier_output, monkeypatch):
    if has_earlier_output:
        write_outputs(b"old")
    before, original = read_tree(), getattr(Path, method)
    for failing_index in itertools.count():
        call_indices = itertools.count()

        def fail_once(*arguments, failing_index=failing_index, call_indices=call_indices, **options):
            if next(call_indices) == failing_index:
                raise OSError(errno.ENOSPC, "No space left on device")
            return original(*arguments, **options)

        monkeypatch.setattr(Path, method, fail_once)
        try:
            write_outputs(b"newer")
            break
        except OSError as error:
            assert error.filename.startswith(("out", "fit.tdb", "plots", ".gaopt-fit.tdb"))
        assert read_tree() == before
    assert failing_index >= 3
    assert {content for name, content in read_tree().items() if content and ".gaopt-" not in name} == {b"newer"}
