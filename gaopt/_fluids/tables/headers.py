"""The columns and phases of tables on fluids, and the rewriting of their headers for the table reader."""

import re

from gaopt._fluids.measurements import (
    CLOUD_POINT,
    DEW_POINT,
    ENTHALPY,
    GAMMA_INFINITE,
    LIQUID_DENSITY,
)
from gaopt._tables.cells import units
from gaopt._tables.language.lexicon import invert_aliases
from gaopt._tables.language.vocabulary import ColumnKind

#: The labels of phases. FEED is the overall composition.
LIQUID, VAPOUR, FEED = "liquid", "vapour", "feed"
DEW_PRESSURE, BAROMETRIC_PRESSURE = "dew_pressure", "barometric_pressure"
#: The mass or the amount of a solute per mass of solvent.
SOLUTE_RATIO = "solute_ratio"
_DENSITY_ALIASES = "density rho \u03c1 massdensity"
COLUMN_KINDS = (
    ColumnKind("x", units.MOLE_FRACTION, is_measured=False, is_condition=True, takes_logarithm=True),
    ColumnKind("x", units.MASS_FRACTION, "w", is_measured=False, is_condition=True),
    ColumnKind("x", units.ANY_FRACTION, "composition content fraction solubility", is_measured=False),
    # The header rewrites give these names to a solubility per amount of solvent.
    ColumnKind(SOLUTE_RATIO, units.PURE_NUMBER, "gramspergram", with_component="gramspergram"),
    ColumnKind(SOLUTE_RATIO, units.MOLALITY, "molesperkilogram", with_component="molesperkilogram"),
    ColumnKind("y", units.MOLE_FRACTION),
    ColumnKind(
        "temperature",
        units.TEMPERATURE,
        "t temp tb bp tbub tbubble boilingpoint boilingtemperature bubblepoint bubbletemperature "
        "bubblepointtemperature tsat saturationtemperature",
        is_condition=True,
    ),
    ColumnKind(
        "pressure",
        units.PRESSURE,
        "p ptot ptotal totalpressure pbubble pbub bubblepressure bubblepointpressure absolutepressure pabs",
        with_component="p pressure",
        is_condition=True,
        takes_logarithm=True,
    ),
    ColumnKind(
        BAROMETRIC_PRESSURE,
        units.PRESSURE,
        "barometer pbaro patm pamb atmosphericpressure ambientpressure",
        is_measured=False,
        is_condition=True,
    ),
    ColumnKind(DEW_POINT, units.TEMPERATURE, "tdew dewtemperature dewpointtemperature"),
    ColumnKind(DEW_PRESSURE, units.PRESSURE, "pdew dewpointpressure"),
    ColumnKind(
        GAMMA_INFINITE,
        units.PURE_NUMBER,
        "gammainf gammainfinity limitingactivitycoefficient infinitedilutionactivitycoefficient idac",
        takes_logarithm=True,
    ),
    ColumnKind(LIQUID_DENSITY, units.DENSITY, _DENSITY_ALIASES, with_component=_DENSITY_ALIASES),
    ColumnKind(CLOUD_POINT, units.TEMPERATURE, "cloudpointtemperature cloudtemperature tcloud tcp"),
    ColumnKind(
        ENTHALPY,
        units.ENERGY,
        "he hme hem hex hmix mixh excessenthalpy excessmolarenthalpy enthalpymixing heatmixing",
    ),
    # These two follow from the other columns, and are not fitted beside them.
    ColumnKind("gamma", units.PURE_NUMBER, "activitycoefficient", subject="component", takes_logarithm=True),
    ColumnKind("gibbs_excess", units.ENERGY, "ge gme gem gex excessgibbsenergy"),
)
#: The words for each phase. Labels other than LIQUID, VAPOUR and FEED are those of two coexisting liquids.
_PHASE_WORDS = {
    LIQUID: ["liquid", "liq"],
    VAPOUR: ["vapour", "vapor", "vap", "gas"],
    FEED: ["feed", "overall", "global", "initial", "charge"],
    "I": ["i", "alpha"],
    "II": ["ii", "beta"],
    "organic": ["organic", "org", "oil"],
    "aqueous": ["aqueous", "aq"],
    "upper": ["upper", "top", "light"],
    "lower": ["lower", "bottom", "heavy"],
    "extract": ["extract", "ext"],
    "raffinate": ["raffinate", "raff", "raf"],
}
PHASE_LABELS = invert_aliases(_PHASE_WORDS)
#: The text columns of fluids, by role. The last three document a compilation, and are not used.
LABELS = {
    "binary": "system mixture substance compound fluid",
    "solute": "solute",
    "solvent": "solvent",
    "solid": "solid solidphase",
    "doi": "doi",
    "block": "block",
    "core": "core",
    "reported_as": "reportedas",
}

#: Columns that are not fitted: volatilities, fugacity coefficients, the vapour pressures of a mixture's components,
#: gE / RT, the refractive index, distribution coefficients and selectivities.
_UNFITTED_HEADER = re.compile(
    r"(?:(?:\u03b1|alpha)[ _]?[123],?[123]|relative volatility|[KD\u03b2]_?[123]{1,2}|(?-i:[DS\u03b2])(?!.*/)"
    r"|(?:distribution|partition) (?:coefficient|ratio).{0,12}|selectivity.{0,6}|separation factor.{0,6}"
    r"|(?:ln ?)?(?:[\u03c6\u03a6]|phi)[ _]?[123]\S{0,4}|tie[ -]?line(?: no\.?| length)?|TLL"
    r"|p_?[123][ _^,]*(?:sat|s|°)|p[ _^,]*(?:sat|s|°)_?[123]|g[ _^m]*e[ _m]*/ ?\(?R ?T\)?"
    r"|n[ _]?D(?:\^?2[05])?|refractive index|ln ?\(?\u03b3_?1 ?/ ?\u03b3_?2\)?)"
    r"(?: ?[(\[/].{1,16})?|.* ?[(\[/] ?m ?(?:/ ?s|[ .*]s\^?-1)[ )\]]*",
    re.IGNORECASE,
)
#: The other columns of a table of a pure fluid's properties, among them the density of its vapour.
_OTHER_PURE_PROPERTY = re.compile(
    r"(?:(?:[Δ∆d]|delta)[ _]?(?:vap[ _]?H|H[ _]?v(?:ap)?)m?|[hsu]_?(?:f|g|fg)|[\u03b7\u03bc\u03bb]|C_?v"
    r"|(?:\u03c1|rho|v)[ _^,]*(?:v|g|''|\")|(?:enthalpy|heat) of vapou?ri[sz]ation|internal energy|entropy"
    r"|(?:density|volume) \(v,.*|enthalpy \([lv],.*|viscosity|sound spd\.?|joule-thomson|therm(?:\.|al) cond\S*"
    r"|surf(?:\.|ace) tension)(?: ?[(\[/].{1,20})?",
    re.IGNORECASE,
)
#: These are the measurements on a pure substance, but only accompany those on a mixture.
_SATURATION_PRESSURE = re.compile(
    r"(?i)(?<![^\W_])(?:p[ _^,]*(?:sat|s|°|0|\*|\u03c3|v|vap)|saturat\w+ (?:vapou?r )?pressure)(?![^\W_])"
)
#: These name a density only beside its unit, which also tells a volume from it.
_DENSITY_SYNONYM = re.compile(r"(?i)(?<![^\W_])(?:d|dens|v[ _]?m?|(?:specific[ _])?volume)(?![^\W_])")
_DENSITY_HEADER = re.compile(r"(?i).*(?:density|\u03c1|(?<![a-z])rho)")
_FRACTION_SYMBOL = r"(?<![^\W_])([xywXYW])"
#: The factor in "Top phase 100 w1". The grammar reads it only at the start, where the rewrites expect the symbol.
_FRACTION_FACTOR = re.compile(r"(?:^|(?<=[A-Za-z)] ))(100+|10\^\d) ?\*? ?(?=[xywXYW]_?[123])")


def _format_rich_phase(name: str) -> str:
    """Return the phase label "`name`-rich" as one word, which the header grammar needs."""
    return re.sub("[ ,]", "-", name.strip()) + "-rich"


def _expand_phase_suffix(match: re.Match[str]) -> str:
    """Separate the phase from the fraction in "x1E", "w2R", "x3F" and "x1org"."""
    phase = {"E": "extract", "R": "raffinate", "F": FEED}.get(match[2], match[3])
    return f"{match[1]} {phase}" if phase in PHASE_LABELS else match[0]


def _rewrite_named_phase(match: re.Match[str]) -> str:
    """Rewrite "toluene phase" as "toluene-rich phase". Any other phase keeps its name."""
    word = match[1].lower()
    is_label = word.rpartition("_")[2] in PHASE_LABELS or word.endswith("rich") or word in ("solid", "the", "in")
    is_fraction = re.fullmatch(r"[xyw]_?[123]?", word)
    return match[0] if is_label or is_fraction else f"{_format_rich_phase(match[1])} phase"


_HEADER_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?i)^(?:gau?ge[ _]pressure|p[ _]?gau?ge|p_?g|overpressure)[ _(\[/,]+(\w+)\W*$", r"P (\1 gauge)"),
        (r"(?i)^(ln|log10|lg) ?\((.+?) ?/ ?(\w+)\)$", r"\1 \2 (\3)"),
        (r"(?i)^(?:sat(?:\.|urated)?[ _])?(\u03c1|rho|v)(?:[ _^,]*(?:l|f|sat|s|')(?![^\W_]))+", r"\1"),
        (r"(?i)^sat(?:\.|urated|uration)?[ _](?=liq|dens)", ""),
        (r"(?i)(?<![^\W_])(?:specific[ _])?(?:molar[ _])(?=volume|density)", ""),
        (r"(?i)^(density|volume) \(l, ?", r"\1 ("),
        (r"^([TtPpxyw\u03c1]_?[123]?)(exp|calc)", r"\1 \2"),
        (r"(?i)\bliquid(?: phase)?[ _]([12])(?=[ _(]+[xw])|^L([12])(?= [xw])", lambda m: f"phase {m[1] or m[2]}"),
        (r"^([xwXW])[ _^]?(II?)_?([123])", r"\1\3 \2"),
        (r"^[zZ](?=_?[123](?![^\W_])|[ _(]|$)", "feed x"),
        (r"(?i)(?<![^\W_])(k?Pa|m?bar)(?:a\b|[ ,]+abs(?:olute)?\b\.?| ?\((?:a|abs)\))", r"\1"),
        (r"\b(k?)N(?:/m\^?2|[ *.]?m\^?-2)\b", r"\1Pa"),
        (r"^(-?)(?:[Δ∆] ?|d|[Dd]elta[ _]?)[Hh]m?(?= ?[(\[/]|$)", r"\1HE"),
        (rf"^{_FRACTION_SYMBOL}_?A(?![^\W_])", r"\g<1>1"),
        (rf"^{_FRACTION_SYMBOL}_?B(?![^\W_])", r"\g<1>2"),
        # A name or a phase that is concatenated with its symbol: xEtOH, x1II, w1V, wy1.
        (rf"^{_FRACTION_SYMBOL}(?=[A-Z][A-Za-z0-9]{{3}}|[a-z]{{4}})(?!eigh|ater|ylen|ield)", r"\1 "),
        (rf"^{_FRACTION_SYMBOL}_?C(?![^\W_])", r"\g<1>3"),
        (r"^([xwXW]_?[123])[ _^,]*(?:I|a|\(?L_?1\)?|[Pp]hase_?1)(?![^\W_])", r"\1 I"),
        (r"^([xwXW]_?[123])[ _^,]*(?:II|b|\(?L_?2\)?|[Pp]hase_?2)(?![^\W_])", r"\1 II"),
        (r"^([wW]_?[123]?)[ _^,]*L(?![^\W_])|^[wW]_?x(?=_?[123]?(?![^\W_]))", lambda m: f"{m[1] or 'w'} liquid "),
        (
            r"^([wW]_?[123]?)[ _^,]*[VG](?![^\W_])|^[wW]_?y(?=_?[123]?(?![^\W_]))",
            lambda m: f"{m[1] or 'w'} vapour ",
        ),
        (r"^([xwXW]_?[123])[ _^,]*(?:([ERF])|([a-z]{2,9}))(?![^\W_])", _expand_phase_suffix),
        # The notation of Treybal: x13 is component 1 in the phase rich in component 3.
        (r"^([xwXW])_?([123]),?([123])(?![^\W_])", r"\1\2 \3-rich"),
        (r"(?i)(?<![\w,-])([^\W_][\w,-]*)[ _](?:phase|layer)(?![^\W_])(?! rich| [12I])", _rewrite_named_phase),
        (r"^([xyXY].{0,30}?)[ _,]+\(?(?:mass|wt|weight)\)?$", r"\1 (mass fraction)"),
        (r"(?<![\w,-])(?:\d|N)(?:,(?:\d|N))+-[\w,-]+(?=-rich)", lambda m: m[0].replace(",", "-")),
        (
            r"(?i)\b(?:phase|layer) rich in ([^()\[\]/]{1,45}?)(?= ?[()\[\]/]|$)",
            lambda m: f"{_format_rich_phase(m[1])} phase",
        ),
        (
            r"(?i)^(solubility of .{1,45}?) in (?!mol|mass|wt|weight)([\w,-]{1,45}(?: [a-z]{4,})?)(?= ?[(\[/]|$)",
            lambda m: f"{m[1]} {_format_rich_phase(m[2])}",
        ),
        (r"(?i)g ?(?:/|per) ?100 ?g (?:of )?solution", "wt%"),
        (r"(?i)^solubility(.*?) ?[(\[/,]+ ?g ?(?:/|per) ?100 ?g (?:of )?\w+\W*$", r"100 gramspergram\1"),
        (
            r"(?i)^solubility(.*?) ?[(\[/,]+ ?(?:mg ?(?:/|per) ?g|g ?(?:/|per) ?kg) (?:of )?(?!solution)\w+\W*$",
            r"1000 gramspergram\1",
        ),
        (r"(?i)^solubility(?=.*mol[ /*.]*kg)", "molesperkilogram"),
    )
]


def normalize_header(header: str, component_count: int) -> str | None:
    """Rewrite the shorthand in `header` for the table reader's grammar. Return None for an unfitted column.

    `component_count` is the number of components of the system to read, or 0 if that is unknown.
    """
    if _UNFITTED_HEADER.fullmatch(header) or _OTHER_PURE_PROPERTY.fullmatch(header):
        return None
    unit = units.split_unit(header)[1]
    has_density_unit = unit is not None and unit.kind in units.DENSITIES
    if component_count > 1 and (has_density_unit or _SATURATION_PRESSURE.match(header)):
        return None
    if component_count != 1 and _DENSITY_HEADER.match(header) and not has_density_unit and header != LIQUID_DENSITY:
        return None
    header = _SATURATION_PRESSURE.sub("vapour pressure", header)
    factor = ""
    if match := _FRACTION_FACTOR.search(header):
        factor, header = f"{match[1]} ", header[: match.start()] + header[match.end() :]
    for pattern, replacement in _HEADER_REWRITES:
        header = pattern.sub(replacement, header)
    header = factor + header
    return _DENSITY_SYNONYM.sub("rho", header) if has_density_unit or component_count == 1 else header


def find_phase_label(text: str) -> str:
    """Return the label of the phase that `text`, a cell of a column `phase`, names, or an empty string."""
    word = re.sub(r" ?(?:phase|layer) ?", "", text.lower())
    if word.endswith("-rich"):
        return word
    return PHASE_LABELS.get(word) or {"l": LIQUID, "v": VAPOUR, "g": VAPOUR, "l1": "I", "l2": "II"}.get(word, "")
