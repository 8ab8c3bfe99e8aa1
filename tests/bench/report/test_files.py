import errno
import json
import re

import pytest

from gaopt import GaoptError
from gaopt._core.files import make_safe_stem, stage_directory
from tests.bench.report.edge_cases import RUNNERS, read_files


def write_output(directory, contents):
    with stage_directory(directory, "test") as staging_directory:
        for name, text in contents.items():
            (staging_directory / name).parent.mkdir(exist_ok=True)
            (staging_directory / name).write_text(text)


def read_visible_files(directory):
    return {name: content.decode() for name, content in read_files(directory).items() if not name.startswith(".")}


def test_stems_are_safe_and_case_insensitively_distinct():
    names = [*RUNNERS, "x", "X", "/x", "..", "", "a b", "a/b", "a\\b", "a-b", "nul", "y" * 300, "y" * 301, "\ud800"]
    stems = [make_safe_stem(name) for name in names]
    assert len(set(stems)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9_][a-z0-9_+-]{0,60}", stem) and stem != "nul" for stem in stems)
    assert make_safe_stem("al-ba") == "al-ba"


def test_second_output_replaces_first_and_keeps_other_files(tmp_path):
    write_output(tmp_path, {"a.svg": "1", "stale.svg": "1", "a.pdf": "1"})
    (tmp_path / "mine.svg").write_text("mine")
    write_output(tmp_path, {"a.svg": "2"})
    assert read_visible_files(tmp_path) == {"a.svg": "2", "a.pdf": "1", "mine.svg": "mine"}


@pytest.mark.parametrize("name", ["edited.svg", "foreign.svg"])
def test_user_file_blocks_whole_output(tmp_path, name):
    write_output(tmp_path, {"a.svg": "1", "edited.svg": "1"})
    (tmp_path / name).write_text("mine")
    before = read_files(tmp_path)
    with pytest.raises(GaoptError, match=f"{name} is in the way"):
        write_output(tmp_path, {"a.svg": "2", name: "2"})
    assert read_files(tmp_path) == before


def test_full_disk_keeps_earlier_output(tmp_path):
    write_output(tmp_path, {"a.svg": "1"})
    before = read_files(tmp_path)
    with pytest.raises(OSError, match="No space left"), stage_directory(tmp_path, "test") as staging_directory:
        (staging_directory / "a.svg").write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert read_files(tmp_path) == before


def test_symlink_cannot_leave_output_directory(tmp_path):
    for name in ("out", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "out/figures").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(GaoptError, match="leads out of"):
        write_output(tmp_path / "out", {"figures/a.svg": "1"})
    assert read_files(tmp_path / "elsewhere") == {}


def test_edited_manifest_cannot_delete_outside_directory(tmp_path):
    write_output(tmp_path / "out", {"a.svg": "same"})
    (tmp_path / "outside.svg").write_text("same")
    manifest = tmp_path / "out/.gaopt-test"
    listing = json.loads(manifest.read_text())
    listing["files"]["../outside.svg"] = listing["files"]["a.svg"]
    manifest.write_text(json.dumps(listing))
    write_output(tmp_path / "out", {"a.svg": "2"})
    assert (tmp_path / "outside.svg").exists()
