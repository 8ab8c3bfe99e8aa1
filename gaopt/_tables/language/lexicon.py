"""The domain-independent words of tables, loaded from lexicon.toml, and the patterns of phrases."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path


def invert_aliases(aliases_by_name: Mapping[str, list[str]]) -> dict[str, str]:
    """Map each alias in `aliases_by_name` to its name."""
    names: dict[str, str] = {}
    for name, aliases in aliases_by_name.items():
        names |= dict.fromkeys(aliases, name)
    return names


def compile_keywords(pattern: str) -> re.Pattern[str]:
    """Compile `pattern` to match complete words in any letter case. An underscore separates words."""
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


def _load_keywords(key: str) -> re.Pattern[str]:
    return compile_keywords("|".join(_LEXICON["keywords"][key]))


_LEXICON = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
LABEL_ROLES = invert_aliases(_LEXICON["labels"])
SYNONYMS = invert_aliases(_LEXICON["synonyms"])
FILLERS = frozenset(_LEXICON["words"]["fillers"])
NEGATIVES = frozenset(_LEXICON["words"]["negatives"])
DITTO_MARKS = frozenset(_LEXICON["words"]["ditto_marks"])
SYMBOL_HOMOGRAPHS = frozenset(_LEXICON["words"]["symbol_homographs"])
NAME_PREFIXES = frozenset(_LEXICON["words"]["name_prefixes"])
STOP_WORDS = frozenset(_LEXICON["words"]["stop_words"])
CALCULATED = _load_keywords("calculated")
SECONDARY = _load_keywords("secondary")
SELECTION = _load_keywords("selection")
ONWARDS = _load_keywords("onwards")
METADATA = _load_keywords("metadata")
UNRELATED_CONDITION = _load_keywords("unrelated_condition")
REFERENCE_STATE = _load_keywords("reference_state")
CHANGED_SIGN = _load_keywords("changed_sign")
CHANGED_TEMPERATURE = _load_keywords("changed_temperature")
CHANGED_ROWS = _load_keywords("changed_rows")
SERIES_WORDS = _load_keywords("series_words")

#: A title that states only that its table is calculated.
CALCULATED_TABLE = re.compile(
    r"(?i)\W*(?:table \w+\W+)?(?:[\w-]+ )??(?:calc|calculated|berechnet\w*|fit|fitted|model|predicted|smoothed)"
    r"(?: (?:values|curve|results|werte))?(?: (?:from|with|by) .*\b(?:fit|model|polynomial))?\W*"
)
#: A remark or footnote that excludes a value from the fit.
NOT_MEASURED = re.compile(
    r"(?i)(?<!not )(?<!drop )(?<!drops )\b(?:(?:extra|inter)poli?[ae]\w+|smoothed|ternary|rejected|"
    r"discard(?:ed)?|excluded?|verworfen|(?:do not|don't) use|not used|"
    r"(?:calculated|computed) (?:from|with|by) (?:the )?(?:model|fit|eq|polynom)\w*)\b(?!\?| to )"
)
#: The header of a column of statistical weights.
WEIGHT = re.compile(r"(?i)(?:(?:statistical|stat\.?|fit|fitting|relative)[ _])?weight(?:s|ing)?(?:[ _]factors?)?")
UNCERTAINTY = re.compile(
    r"±|\+/?-|\u03c3|^u(?=[ _(\[]|$)|^se$|^s\.[de]\.?|"
    r"(?<![^\W_])(?:(?:standard|std)[ ._]*)?(?:uncertainty|uncertainties|unc|errors?|err|sigma|sd|std|stdev|dev|"
    r"deviation|fehler|unsicherheit|erreur|incertitude|incertidumbre|погрешность)(?![^\W_])",
    re.IGNORECASE,
)
#: Properties that are listed beside the fitted ones, in any unit. "CP (K)" is a cloud point.
OTHER_PROPERTY = re.compile(
    r"(?:[Δ∆d] ?(?:mix ?)?)?(?:(?i:C[_ ]?p)(?:[ _^,]*(?:m|E|ex|xs|mix)){0,2}|V[ _^,m]*(?:E|ex|xs)[ _,m]*|"
    r"(?i:(?:(?:excess|molar|specific|liquid|isobaric)[ _])*(?:heat[ _]capacity|viscosity|surface[ _]tension)|"
    r"excess (?:molar )?volume|speed[ _]of[ _]sound|sound[ _](?:speed|velocity)))"
    r"(?: ?[(\[/,](?! ?°?[KC]\W*$).{1,30})?"
)
OTHER_UNIT = re.compile(
    r"[(\[/,_] ?(?:[mkμu]?g|[mμu]?mol|m?s|sec|min|h|hr|hours?|days?|[cmμ]?m\^?[23]?|m[lL]|mA|Ω|ohm|[kK°C]+/min|"
    r"g/cm\^?3|g/mol|[μu]V[ *.]?s?|m?W|Hz|rpm)[ )\]]*$"
)
#: A clause on where the values came from, which does not describe the columns.
PROVENANCE = re.compile(
    r"\b(?:(?:converted|recalculated|derived|obtained|computed|calculated|integrated|evaluated|determined) "
    r"(?:from|by|with|using)|originally|1 ?k?cal ?=)(?:[^.;()]|\.(?! ))*",
    re.IGNORECASE,
)
SCALED = re.compile(
    r"\b(?:multipl|divided? by|scaled|in (?:thousand|hundred)|in units of|times 10)|(?:^|[ (*x])10\^|[*x] ?100+\b",
    re.IGNORECASE,
)
CHANGED_TO = re.compile(r"(?i)\b(?:raised|lowered|heated|cooled|increased|decreased) to\b")
UNCHANGED = re.compile(r"\b(?:same|constant|gleiche[rn]?|meme) \w+", re.IGNORECASE)
BY_MASS = re.compile(
    r"(?i)(?:^|(?<=composition )|(?<=compositions )|(?<=content )|(?<=contents ))(?:is |are |given )*"
    r"by (?:weight|mass)\b|^(?:weight|mass|wt)\.?$"
)
#: A remark whose components are in the mixture.
ADDITION = re.compile(
    r"(?i)\b(?:add(?:ed|ition)|contain(?:s|ing)|doped|alloyed|bath|solvent)\b|[0-9] ?%|^\+|^\w\w in \w\w$"
)
#: The header of a column whose components are in the mixture.
MIXTURE_HEADER = re.compile(
    r"(?i)system|alloy|mixture|solv|solute|metal|matrix|base|add|third|dopant|sample|legierung|partner|element|"
    r"component|^me?$"
)
#: The header of a column that may name the composition of each row.
SAMPLE_HEADER = re.compile(r"(?i)(?:alloy|sample|specimen|formula|legierung|alliage)s?(?: name)?")
APPARATUS = re.compile(r"(?i)crucible|thermoc|electro|atmosph|gas|operator|tiegel|container|wire")
AUTHOR = re.compile(r"(?i:data|results|values|work|measurements) (?:of|from|by) ([A-Z][a-z]{2,})\b")
SERIES_NAME = re.compile(
    r"(?<![^\W_])(?:(?i:(?P<numbered>table|tab\.|tabelle|tableau|tabla|таблица|fig\.?|figure)|run|series|serie|set|"
    r"experiment|exp\.|sample|alloy|batch|trial|day|messreihe|versuch|essai|серия|опыт)[ _]?(?i:no\.? ?|#)?"
    r"(?:[0-9]{1,3}[a-z]?|(?<= )[A-Z]|(?<= )[IVX]+)(?![^\W_]|\.[0-9]| ?(?:°|[KC]\b|%|(?:at|wt|mol|mass)\.? ?%))|"
    r"(?i:this (?:work|study)|present work|literature|lit\b\.?)|"
    r"[A-Z][a-z]{2,}(?: (?:and|&) [A-Z][a-z]+)?(?: et al\.?(?:,? \(?(?:19|20)[0-9]{2}\)?)?|"
    r",? \(?(?:19|20)[0-9]{2}\)?(?![0-9]|[.,][0-9]| ?(?:°|[KC]\b))))"
)
#: The label of a row that aggregates other rows.
AGGREGATE = (
    r"(?:means?|averages?|avg|ave|av|sum|totals?|median|min(?:imum)?|max(?:imum)?|s\.?d|st(?:d|andard)?\.? ?dev"
    r"(?:iation)?|std|sem|rms|mw|moy|srednia|prumer|uncertaint(?:y|ies)|errors?|±|mittel(?:wert)?|summe|moyenne|media|overall|gesamt|x\u0304|promedio|среднее|平均值?|σ|∑|ø)"  # noqa: RUF001
)
