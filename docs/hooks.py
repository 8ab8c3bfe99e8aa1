"""What the web site adds to the plain pages: a menu, the generated reference, and the files that pages link to."""

import posixpath
import re
from pathlib import Path

import click
import griffe
from mkdocs.structure.files import File, InclusionLevel

import gaopt
from gaopt._cli.main import main

ROOT = Path(__file__).parents[1]
MODULES = (gaopt, gaopt.thermo, gaopt.fluids, gaopt.correlations)
COMMANDS_PAGE = "reference/commands.md"
PYTHON_PAGE = "reference/python.md"
LINK = re.compile(r"(?<=\]\()(\.\./[^)#\s]*)")


class Examples(griffe.Extension):
    """Griffe shows doctests as code only under the heading "Examples"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.M)


def on_config(config):
    """The menu is index.md: a section for each heading, and a page for each item of its list."""
    config.nav = [{"Home": "index.md"}]
    for section in re.split(r"^## ", (ROOT / "docs/index.md").read_text(encoding="utf-8"), flags=re.M)[1:]:
        pages = [{title: path} for title, path in re.findall(r"^- \[(.+?)\]\((.+?\.md)\)", section, re.M)]
        if any(PYTHON_PAGE in page.values() for page in pages):
            pages += [{module.__name__: _get_module_page(module)} for module in MODULES]
            pages += [{"Command line": COMMANDS_PAGE}]
        config.nav.append({section.partition("\n")[0]: pages})


def on_files(files, config):
    outside = {
        path
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
        if (path := _resolve_external_path(page, link))
    }
    for path in sorted(outside):
        if (ROOT / path).is_dir():
            names = sorted(entry.name for entry in (ROOT / path).iterdir() if entry.name != "__pycache__")
            listing = f"# {path}/\n\nIn the repository, it holds:\n\n" + "".join(f"- `{n}`\n" for n in names)
            files.append(_create_unlisted_file(config, _get_site_path(path), content=listing))
        elif (ROOT / path).is_file():  # If it is neither, MkDocs reports the link.
            files.append(_create_unlisted_file(config, _get_site_path(path), abs_src_path=str(ROOT / path)))
    for module in MODULES:
        files.append(File.generated(config, _get_module_page(module), content=_render_module_reference(module)))
    files.append(File.generated(config, COMMANDS_PAGE, content=_render_command_reference()))


def on_page_markdown(markdown, page, **_):
    def rewrite_link(match):
        path = _resolve_external_path(page.file, match[0])
        return (
            posixpath.relpath(_get_site_path(path), posixpath.dirname(page.file.src_uri) or ".")
            if path
            else match[0]
        )

    if page.file.src_uri == PYTHON_PAGE:
        markdown = re.sub(r"`(gaopt(?:\.\w+)+)`", r"[`\1`][\1]", markdown)
    return LINK.sub(rewrite_link, markdown)


def _resolve_external_path(file, link):
    """Return the target of `link` relative to the repository, if it is outside docs/."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(file.src_uri), link))
    return None if path.startswith("docs/") else path


def _get_site_path(path):
    if (ROOT / path).is_dir():
        return f"repository/{path}/index.md"
    return f"repository/{path}" + ".txt" * path.endswith(".md")


def _create_unlisted_file(config, path, **source):
    return File.generated(config, path, inclusion=InclusionLevel.NOT_IN_NAV, **source)


def _get_module_page(module):
    return f"reference/{module.__name__}.md"


def _render_module_reference(module):
    entries = [f"::: {module.__name__}\n    options: {{members: false, heading_level: 1}}"]
    for name in sorted(module.__all__, key=str.lower):
        entries.append(f"::: {module.__name__}.{name}")
    return "\n\n".join(entries)


def _render_command_reference():
    root = click.Context(main, info_name="gaopt", terminal_width=100, max_content_width=100)
    parts = ["# Command line\n\nThis is what `gaopt COMMAND --help` prints."]
    for name in main.list_commands(root):
        command = main.get_command(root, name)
        parts.append(f"## gaopt {name}\n\n```text\n{command.get_help(click.Context(command, root, name))}\n```")
    return "\n\n".join(parts)
