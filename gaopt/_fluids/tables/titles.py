"""Parses the substances that titles, labels and the cells of a column `system` name, and their numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gaopt._fluids.tables.vocabulary import MAX_TEXT_LENGTH, SubstanceMatcher

_COMPONENT_WORD = r"(?:component|compound|comp\.?|substance|species)[ _]?"
#: A component number that directly follows a substance's name, and one that directly precedes it.
_NUMBER_AFTER_NAME = re.compile(
    rf" ?[(\[](?:{_COMPONENT_WORD})?([123])[)\]]| (?:is|=) {_COMPONENT_WORD}([123])\b", re.IGNORECASE
)
_NUMBER_BEFORE_NAME = re.compile(
    rf"\(([123])\)[ :=]*|\b{_COMPONENT_WORD}([123])\W+(?:is )?|(?<![\w.])([123]) ?[=:] ?"
    r"|\b[xyw]_?([123])\b(?: ?(?:,|and) ?[xyw]_?\4)?\W*(?:(?:is|are|refers? to|the|liquid|vapou?r|phase|mole|molar"
    r"|mass|weight|fractions?|of)\W+){0,8}"
    r"|\b(x)_?1? ?(?=.{1,45}\+ ?\(1 ?- ?x)",
    re.IGNORECASE,
)
_PLUS_SIGN = re.compile(r"(?<=\w) ?\+ ?(?=\w)")
_LEADING_PLUS, _TRAILING_PLUS = re.compile(r"[\w\])] ?\+ ?$"), re.compile(r" ?\+ ?[\w\[]")
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[A-Za-z])(?=[A-Z][a-z]{3}|H2O)")
_BOTH_NUMBERS = re.compile(r"\S ?\(1\) ?(?:[-+/]|and) ?\S.{0,60}\(2\)")
_THIRD_NUMBER = re.compile(r"\(2\) ?[-+/].{1,60}\(3\)")
#: In a text with these words, a substance may belong to the apparatus or the analysis, not to the mixture.
_APPARATUS_WORDS = re.compile(
    r"(?i)calibrat|bath|purit|standard|rins|wash|clean|carrier|dried|dry\b|under\b|atmosphere|purg|thermo(?:stat|met)"
    r"|cool|check|tested|validat|verif|reference|titra|dilut|trace|stabili|denatur|contain"
)
#: A longer text is prose.
_MAX_LABEL_WORDS = 12


@dataclass(frozen=True)
class TitleInfo:
    """What the titles above a row state about its substances."""

    #: The substances that are numbered "1", "2" or "3".
    numbering: dict[str, str]
    #: The mixtures that are named, each in its own order. The nearest is first.
    mixtures: list[list[str]]
    is_ternary: bool
    #: The nearest title that names a mixture, if one of its substances is not recognised.
    unrecognised_title: str


def find_label_names(text: str, matcher: SubstanceMatcher) -> list[str]:
    """Return the substances in `text` if it labels a table, and none if it is prose or about the apparatus."""
    if len(text.split()) > _MAX_LABEL_WORDS or _APPARATUS_WORDS.search(text):
        return []
    # In a file name such as "water--2-propanol", hyphens are ambiguous unless each part is matched as a whole.
    if all(names := [matcher.match_name(part) or "" for part in text.split("--")]):
        return names
    return matcher.find_names(text) or matcher.find_names(split_camel_case(text))


def split_camel_case(text: str) -> str:
    return _CAMEL_CASE_BOUNDARY.sub(" ", text)


def parse_system_cell(text: str, matcher: SubstanceMatcher) -> list[str]:
    """Return the substances in a cell of the column `system`, with component 1 first."""
    info, text = parse_titles((text,), matcher), text[:MAX_TEXT_LENGTH]
    # A name may have a plus sign of its own, as (+)-limonene does.
    parts = [re.sub(r"\([123]\)$", "", part.strip()).strip() for part in re.split(r"--|(?<!\()\+", text)]
    if info.mixtures and len(info.mixtures[0]) >= len(parts):
        if len(info.numbering) == len(info.mixtures[0]):
            return [info.numbering[number] for number in sorted(info.numbering)]
        return info.mixtures[0]
    return [matcher.match_name(part) or part for part in parts if part]


def parse_titles(titles: Sequence[str], matcher: SubstanceMatcher) -> TitleInfo:
    """Parse the substances in `titles`. Where two titles disagree, the later one applies."""
    numbering: dict[str, str] = {}
    mixtures: list[list[str]] = []
    is_ternary, unrecognised_title = False, ""
    for full_title in titles:
        title = full_title[:MAX_TEXT_LENGTH]
        matches = list(matcher.find_mixtures(title))
        title_mixtures = [names for *_, names in matches]
        title_numbering = dict(_find_numbered_names(title, matcher))
        is_mixture = bool(title_mixtures or _BOTH_NUMBERS.search(title)) or any(
            matcher.match_name_before(title, plus.start()) or matcher.match_name_at(title, plus.end())
            for plus in _PLUS_SIGN.finditer(title)
        )
        has_third = _has_third_component(title, title_numbering, matches)
        if is_mixture:
            name_count = max([len(title_numbering), *map(len, title_mixtures)])
            unrecognised_title = "" if name_count >= 2 + has_third else title
        is_same_mixture = bool(title_mixtures) and {*numbering.values()} <= {*title_mixtures[0]}
        if len(title_numbering) > 1 or (is_mixture and not is_same_mixture):
            numbering = {}
        numbering = {number: name for number, name in numbering.items() if name not in title_numbering.values()}
        numbering |= title_numbering
        mixtures = title_mixtures + mixtures
        is_ternary = has_third or (is_ternary and not is_mixture)
    return TitleInfo(numbering, mixtures, is_ternary, unrecognised_title)


def _has_third_component(
    title: str, numbering: dict[str, str], mixtures: Sequence[tuple[int, int, list[str]]]
) -> bool:
    """Return whether `title` is of three components, known or not. "A (1) + C (3)" is an edge of a ternary."""
    if _THIRD_NUMBER.search(title) and "(1)" in title:
        return True
    if "3" in numbering and (len(numbering) != 2 or all(f"({number})" in title for number in "123")):
        return True
    return any(
        _LEADING_PLUS.search(title[:start]) or _TRAILING_PLUS.match(title, end) for start, end, _ in mixtures
    )


def _find_numbered_names(title: str, matcher: SubstanceMatcher) -> Iterator[tuple[str, str]]:
    """Yield each component number in `title` with the name of its substance."""
    # In "(1) water (2) ethanol", the 2 does not belong to water.
    has_leading_numbers = re.search(r"(?:^|[:;,] ?)\(1\) ?\w", title)
    consumed_ends = set()
    for match in () if has_leading_numbers else _NUMBER_AFTER_NAME.finditer(title):
        consumed_ends.add(match.end())
        if name := matcher.match_name_before(title, match.start()):
            yield match[1] or match[2], name
    for match in _NUMBER_BEFORE_NAME.finditer(title):
        is_consumed = match[1] and match.start() + len("(1)") in consumed_ends
        if not is_consumed and (name := matcher.match_name_at(title, match.end())):
            yield "1" if match[5] else next(filter(None, match.groups())), name
