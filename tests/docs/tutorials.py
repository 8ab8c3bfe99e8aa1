"""Runs a tutorial's code blocks. `python -m tests.docs.tutorials NAME...` also redraws its pictures.

| a block of | is |
|---|---|
| `console` | commands after `$ `, each with what it prints; a line `...` stands for any lines |
| `python` | run, or saved if its first line is `# NAME.py`; a comment after a `print` is what that prints |
| `text` | more of what the last command or Python block printed |
| `csv`, `latex` | part of the last such file that the text named |
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
TUTORIAL_DIRECTORY = ROOT / "docs/tutorials"
# Each picture in the directory, and the file that its tutorial makes.
PICTURES = {
    "benchmark-convergence.png": "results/first/convergence.png",
    "benchmark-overview.png": "results/first/figures/overview-evaluations.png",
    "equation-of-state-best.png": "best.png",
    "equation-of-state-k12.png": "k12.png",
    "na-tl-curves.png": "results/reproduce/na-tl/curves.png",
    "na-tl-diversity.png": "diversity.png",
    "na-tl-mutation.png": "mutation.png",
    "spreadsheet-fit.png": "cu-mg-fit.png",
    "spreadsheet-diagram.png": "cu-mg-diagram.png",
    "ternary-isotherm.png": "isotherm.png",
    "ternary-tie-lines.png": "tie-lines.png",
    "vapour-liquid.png": "ethanol-water.png",
}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?(?!\w)")
SUFFIXES = {"csv": "csv", "latex": "tex"}


def run_tutorial(text, directory):
    """Run each block in `directory`, and return a message for each quotation that is not what was printed."""
    shutil.copytree(ROOT / "examples", directory / "examples")
    names, printed, errors = {}, "", []

    def check(quoted, actual):
        if (line := find_missing_line(quoted, actual)) is not None:
            errors.append(f"The tutorial has\n{line}\nwhich is not at that position in\n{actual}")

    with contextlib.chdir(directory):
        for block in BLOCK.finditer(text):
            language, body = block.groups()
            if language == "console":
                for command, quoted in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                    check(quoted, printed := _run_command(command))
            elif language == "python" and (saved := re.match(r"# (\w+\.py)\n", body)):
                Path(saved[1]).write_text(body, encoding="utf-8")
            elif language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    exec(body, names)
                quoted = re.findall(r"^ *print\(.*\)  # (.*)$", body, re.MULTILINE)
                check("\n...\n".join(quoted), printed := output.getvalue())
            elif language == "text":
                check(body, printed)
            else:
                path = re.findall(rf"`([\w/-]+\.{SUFFIXES[language]})`", text[: block.start()])[-1]
                check(body, Path(path).read_text(encoding="utf-8"))
    return errors


def _run_command(command):
    program, *arguments = shlex.split(command, comments=True)
    assert program == "gaopt", command
    process = subprocess.run(
        [sys.executable, "-m", "gaopt", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert process.returncode == 0, f"{command}\n{process.stdout}"
    return process.stdout


def find_missing_line(quoted, printed):
    """Return the first quoted line that was not printed at its position, or None."""
    lines, start = _normalize_lines(printed), 0
    for part in re.split(r"^\.\.\.$", quoted, flags=re.MULTILINE):
        expected_lines = _normalize_lines(part)
        indices = range(start, len(lines))
        for offset, line in enumerate(expected_lines):
            indices = [
                index
                for index in indices
                if index + offset < len(lines) and _is_same_line(line, lines[index + offset])
            ]
            if not indices:
                return line
        if expected_lines:
            start = indices[0] + len(expected_lines)
    return None


def _normalize_lines(text):
    """Return the lines of `text` without empty lines, table rules and column padding."""
    return [" ".join(line.split()) for line in text.splitlines() if line.strip("- ")]


def _is_same_line(quoted, printed):
    """Compare two lines, allowing the last digits of numbers to differ between processors."""
    return NUMBER.sub("#", quoted) == NUMBER.sub("#", printed) and all(
        abs(_parse_number(number) - _parse_number(other))
        <= max(1e-3 * abs(_parse_number(number)), 1.01 * _get_last_digit_unit(number) * ("." in number))
        for number, other in zip(NUMBER.findall(quoted), NUMBER.findall(printed), strict=True)
    )


def find_unsupported_figures(text, data=""):
    """Return the figures in the prose that round from no number in the blocks or in `data`.

    A figure has a decimal point or three digits. Years in brackets, DOIs and links are left out.
    """
    shown = [
        abs(_parse_number(number))
        for number in NUMBER.findall(" ".join([data, *(b[2] for b in BLOCK.finditer(text))]))
    ]
    prose = re.sub(r"\((?:19|20)\d\d\b|doi:\S+|\]\(.*?\)", " ", BLOCK.sub("", text))
    return [
        figure
        for figure in NUMBER.findall(prose)
        if ("." in figure or abs(_parse_number(figure)) >= 100)
        and not any(
            abs(abs(_parse_number(figure)) - number) <= 0.501 * _get_last_digit_unit(figure) for number in shown
        )
    ]


def _parse_number(number):
    return float(number.replace(",", ""))


def _get_last_digit_unit(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def list_pictures(text):
    return re.findall(r"!\[[^\]]*\]\((.+?)\)", text)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        tutorial = (TUTORIAL_DIRECTORY / f"{name}.md").read_text(encoding="utf-8")
        with tempfile.TemporaryDirectory() as temporary_directory:
            print(*run_tutorial(tutorial, Path(temporary_directory)), sep="\n")
            for picture in list_pictures(tutorial):
                shutil.copy(Path(temporary_directory, PICTURES[picture]), TUTORIAL_DIRECTORY / picture)
