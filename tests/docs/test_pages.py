"""What the pages link to and name exists. `mkdocs build --strict` checks them as a site."""

import json
import re

import click
import pytest
from click.testing import CliRunner

from gaopt._cli.main import main
from tests.docs.tutorials import BLOCK, ROOT

for_each_page = pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)


def list_anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@for_each_page
def test_each_link_resolves(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)(\S+?)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in list_anchors(target)):
            broken.append(link)

    assert broken == []


@for_each_page
def test_each_named_file_exists(page):
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"(?<=[ `])(?:examples|gaopt|problems|runners|tests)/[\w/*.-]*[\w/*]", text)

    assert [path for path in paths if not any(ROOT.glob(path))] == []


@for_each_page
def test_each_documented_option_exists(page):
    unknown = []
    for name, rest in re.findall(r"(?:^|^\$ |`)gaopt ([a-z]+)([^`#\n]*)", page.read_text(encoding="utf-8"), re.M):
        if shown := set(re.findall(r"(?<= )--?[a-z][a-z-]*", rest)):
            command = main.get_command(click.Context(main), name)
            known = {"--help", *(flag for option in command.params for flag in option.opts)}
            unknown += [f"gaopt {name} {flag}" for flag in sorted(shown - known)]

    assert unknown == []


def test_readme_states_problem_count():
    problems = json.loads(CliRunner().invoke(main, ["list", "problems", "--json"]).stdout)

    assert f"{len(problems)} fits of" in (ROOT / "README.md").read_text(encoding="utf-8")
