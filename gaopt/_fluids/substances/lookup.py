"""Resolves names to substances. User-specified constants take priority over those of the databank."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import combinations, pairwise, product
from typing import Any

from gaopt._core.errors import GaoptError, quote_text
from gaopt._fluids.components import Component, VapourPressure
from gaopt._fluids.substances import databank
from gaopt._fluids.substances.constants_file import read_constants
from gaopt._fluids.substances.correlations import Correlation, select_correlation
from gaopt._fluids.substances.databank import AMBIGUOUS_NAMES, CAS_PATTERN, find_cas_number, normalize_name

_MAX_COMMAS, _MAX_COMPONENT_COUNT = 16, 3
_ORGANIC_CATION = re.compile(
    r"(?i)(?:azolium|inium|yl\W?(?:ammon|phosphon|sulfon)ium)[ -]\S|^\[\w*(?:im|py)\w*\] ?\["
)
#: About 1e-13 Pa at any temperature.
_NONVOLATILE = VapourPressure(-30.0, 0.0)
#: A comma between names. One inside a name usually stands between locants: 1,2- or N,N-.
_COMMA_SEPARATOR = re.compile(
    rf"(?<![\d')])(?<!\bN),|,(?!\d+['\d,]*-|N'?-)|(?<=-\d\d-\d),|,(?={CAS_PATTERN.pattern})"
)


def component(name: str, constants: Any = None) -> Component:
    """Look up a substance. This needs the extra `gaopt[fluids]`, unless `constants` has the substance.

    Args:
        name: Any common name, or a CAS number.
        constants: Your own constants, which take priority: the path of a table, or a list of `Component`.

    Returns:
        The substance, whose `source` says where its constants come from.

    Example:
        >>> from gaopt.fluids import component
        >>> ester = component("ethyl ethanoate")
        >>> ester.cas, round(float(ester.vapour_pressure(350.2)), -3)
        ('141-78-6', 101000.0)
    """
    return select_vapour_pressure(Substances(constants).resolve_name(name))


def is_user_specified(component: Component) -> bool:
    """Return whether the vapour pressure of `component` comes from the caller and not from the databank."""
    if component.vapour_pressure is None:
        return False
    entry = databank.lookup_component(component.cas) if component.cas else None
    return entry is None or entry.vapour_pressure is not component.vapour_pressure


def select_vapour_pressure(component: Component, temperatures: Sequence[float] = ()) -> Component:
    """Return `component` with the best-ranked correlation for `temperatures` (K), or its user-specified one."""
    if is_ionic_liquid(component) and not is_user_specified(component):
        source = "; ".join(filter(None, (component.source, "taken to be nonvolatile")))
        return replace(component, vapour_pressure=_NONVOLATILE, source=source)
    if is_user_specified(component) or not component.cas:
        return component
    fallback = None
    if component.vapour_pressure and databank.is_in_chemsep(component.cas):
        fallback = Correlation("ChemSep", replace(component.vapour_pressure))
    selected = select_correlation(component.cas, temperatures, fallback)
    if selected is None:
        return replace(component, vapour_pressure=None)
    source = "; ".join(filter(None, (component.source, f"vapour pressure from {selected.source}")))
    return replace(component, vapour_pressure=selected.equation, source=source)


def is_ionic_liquid(component: Component) -> bool:
    """Return whether the name of `component` has an organic cation, as in "1-butylpyridinium chloride"."""
    return bool(_ORGANIC_CATION.search(component.name))


def is_same_substance(first: Component, second: Component) -> bool:
    if first.cas and second.cas:
        return first.cas == second.cas
    return normalize_name(first.name) == normalize_name(second.name)


class Substances:
    """The databank, overlaid with `constants`: the path of a table, a list of `Component`, or None."""

    def __init__(self, constants: Any = None) -> None:
        if isinstance(constants, str | os.PathLike):
            constants = read_constants(constants)
        #: The user-specified components.
        self.custom_components: list[Component] = list(constants) if isinstance(constants, Iterable) else []
        if constants is not None and not (
            self.custom_components and all(isinstance(item, Component) for item in self.custom_components)
        ):
            raise GaoptError(
                f"constants must be the path of a table or a list of gaopt.fluids.Component, got {constants!r:.60}."
            )

    def resolve_name(self, name: str) -> Component:
        """Return the substance called `name`, or raise an error that suggests similar names."""
        if not isinstance(name, str):
            raise GaoptError(f"the name of a substance must be a string, got {name!r:.40}.")
        if match := self.find_component([name.strip()]):
            return match
        if choices := AMBIGUOUS_NAMES.get(normalize_name(name)):
            raise GaoptError(
                f"{quote_text(name)} may be {choices}. Name one, or give its constants with --constants."
            )
        names = {key: known_name for key, (known_name, _) in databank.load_common_names().items()}
        names |= {normalize_name(item.name): item.name for item in self.custom_components}
        similar = [names[key] for key in get_close_matches(normalize_name(name[:100]), names, cutoff=0.7)]
        suggestion = f" Did you mean {' or '.join(similar)}?" if similar else ""
        advice = "Check the number" if CAS_PATTERN.fullmatch(name.strip()) else "Give its CAS number"
        if not databank.is_installed():
            advice = databank.INSTALL_INSTRUCTIONS
        raise GaoptError(
            f"unknown substance {quote_text(name)}.{suggestion} {advice}, or give its constants with --constants."
        )

    def find_component(self, names: Sequence[str], thorough: bool = True) -> Component | None:
        """Return the substance that matches any of `names`, under the first. `thorough` searches rare names too."""
        custom, cas = self._identify(names, thorough)
        result = custom
        if cas and (entry := databank.lookup_component(cas)):
            result = databank.merge_constants(custom, entry) if custom else entry
        if result is None or CAS_PATTERN.fullmatch(names[0]):
            return result
        return replace(result, name=names[0])

    def _identify(self, names: Sequence[str], thorough: bool) -> tuple[Component | None, str]:
        """Return the user-specified component that matches `names`, if any, and the CAS number or ""."""
        keys = set(map(normalize_name, names)) - {""}
        for custom in self.custom_components:
            if keys & {normalize_name(custom.name), normalize_name(custom.cas)}:
                return custom, custom.cas or find_cas_number(custom.name, thorough)
        for is_thorough, name in product(sorted({False, thorough}), names):
            if cas := find_cas_number(name, is_thorough):
                return self._find_custom(cas, thorough), cas
        return None, ""

    def _find_custom(self, cas: str, thorough: bool) -> Component | None:
        for custom in self.custom_components:
            if (custom.cas or find_cas_number(custom.name, thorough)) == cas:
                return custom
        return None

    def list_notes(self, substance: Component) -> Iterator[str]:
        """Yield notes if `substance` was named by a synonym, or has no row among the user-specified constants."""
        key = normalize_name(substance.name)
        if any(key == normalize_name(custom.name) for custom in self.custom_components):
            return
        if substance.cas and key not in databank.load_common_names():
            entry = databank.lookup_component(substance.cas)
            if entry and normalize_name(entry.name) != key:
                yield f"{substance.name} is taken to be {entry.name} (CAS {substance.cas})."
        if self.custom_components and not self._find_custom(substance.cas, thorough=True):
            yield f"--constants has no row for {substance.name}, so its constants are from {substance.source}."

    def resolve_pair(self, components: Iterable[str] | str) -> tuple[Component, Component]:
        """Return the two substances that `--components` names."""
        if len(names := self.split_names(components)) != 2:
            raise GaoptError(
                f"--components takes two substances, such as ethanol,water, not {quote_text(components)}."
            )
        first, second = self.resolve_components(names)
        return first, second

    def resolve_components(self, components: Iterable[str] | str) -> tuple[Component, ...]:
        """Return the one to three distinct substances that `--components` names."""
        if not 1 <= len(names := self.split_names(components)) <= _MAX_COMPONENT_COUNT:
            raise GaoptError(
                f"--components takes one to three substances, such as ethanol,water, not {quote_text(components)}."
            )
        substances = tuple(map(self.resolve_name, names))
        for i, j in combinations(range(len(names)), 2):
            if is_same_substance(substances[i], substances[j]):
                raise GaoptError(
                    f"{quote_text(names[i])} and {quote_text(names[j])} are the same substance. Name it once."
                )
        return substances

    def split_names(self, components: Iterable[str] | str) -> list[str]:
        """Return the names in `components`. A name may contain commas, as in 1,4-dioxane."""
        if isinstance(components, Iterable) and not isinstance(components, str):
            return list(components)
        text = str(components)
        if len(parts := re.split(r";|--|\s\+\s", text)) > 1:
            return parts
        parts = _COMMA_SEPARATOR.split(text)
        if len(parts) == 1:
            parts = re.split(r"[+/]", text)
        if text.count(",") > _MAX_COMMAS:
            return parts
        # The pattern can be wrong, as for "R32,1-butanol" or "acetic acid, ethyl ester,water".
        commas = [match.start() for match in re.finditer(",", text)]
        partitions = [parts]
        for count in range(1, _MAX_COMPONENT_COUNT):
            for cuts in combinations(commas, count):
                partitions.append([text[i + 1 : j].strip() for i, j in pairwise((-1, *cuts, len(text)))])
        for thorough, names in product((False, True), partitions):
            if all(self.find_component([name.strip()], thorough) for name in names):
                return names
        return parts
