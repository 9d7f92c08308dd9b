"""The role that a column's name suggests, and names that look alike."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from ..base.text import spreadsheet_cell
from ..fleet.names import column_key, squeeze
from .options import ReadOptions

NASA_COLUMNS = ("unit", "time", *(f"setting_{i}" for i in range(1, 4)), *(f"sensor_{i}" for i in range(1, 22)))


_THING = "(unit|engine|machine|asset|equipment|device|turbine|pump|motor|bearing|vehicle|battery|component|serial)"
_NUMBER = "(id|no|nr|num|number)"
_SPAN = "(cycles?|hours?|hrs|h|days?|weeks?|months?|years?|minutes?|seconds?|s)"
_NO_TIME = "(?<!^h)(?<!^s)(?<!^week)(?<!^month)(?<!^year)(?<!^months)(?<!^years)"  # alone, these are less sure
_STAMP = "(timestamp|datetime|date|ts|epoch|unixtime|datum|zeitstempel)(utc|local|ms|s)?"

# Patterns of squeezed names. Where several columns could play a role, an earlier pattern wins.
_ROLES = {
    "unit": ("unit", f"{_THING}({_NUMBER}|name|tag)|engine|machine|asset|equipment|device", f"{_THING}|id|esn|units"),
    "time": (
        "time",
        f"(time|age)(in)?{_SPAN}?|cycles?{_NUMBER}?|timeutc|{_STAMP}",
        f"(operating|running|run|elapsed)?{_SPAN}{_NO_TIME}|(operating|running|run|elapsed)time|(time)?step|zeit",
        "t|week|months|years",
    ),
    "failed": (
        "failed",
        "(has|is)(failed|broken|dead)|failure|fail|broken|eventobserved",
        f"{_THING}(failure|failed)|(failure|failed|fail)(flag|indicator|event|status|occurred|observed)|failures",
        "breakdown|dead|died|death|ausfall|ausgefallen|defekt",
    ),
    "censored": ("(is|was|right)?(censored|suspended)(flag)?|cnsr|zensiert|(is|still)?alive|survived|stillrunning",),
    "mode": ("(failure|breakdown)(mode|type|code|cause|reason|class)|(mode|type|cause|reason)of(failure|death)",),
    "outcome": (
        "event(flag|indicator|status|type|code)?|observed",
        f"({_THING}|final|end|health|vital)?(status|state)|outcome",
        "label|target|class|result|delta|cens(or|oring)?|fault(y|flag|mode|type|code)?|cause|disposition",
    ),
    "failure_time": (
        "failuretime",
        "(failure|fail)(time|timestamp|date|datetime|age|cycle)|failed(at|on)|(time|date|age)(of|at)failure",
    ),
    "end": (
        f"futime|(endof)?followup(time|end)?{_SPAN}?|end(time|date|age)?|lastseen"
        "|(survival|event|censoring|censor|exit)(time|date|age)",
    ),
    "last_ok": ("last(ok|good|knowngood|sound|seenrunning)(time|date|age|at|inspection)?|failedafter",),
    "tag": ("sensor", "(sensor|tag|signal|variable|parameter|channel|metric|measurement)(name|id)?", "field"),
    "value": ("value", "reading|val|(sensor|tag|measured)(value|reading)"),
    "rul": ("rul", "(true|actual)?(rul|remaining(useful)?life(time)?)(true|actual)?" + f"{_SPAN}?"),
}


def clean(name: object) -> str:
    """A name as text: without padding, in one Unicode form, and without the apostrophe that guards our own CSV."""
    if isinstance(name, bytes):
        name = name.decode(errors="backslashreplace")
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = unicodedata.normalize("NFC", str(name)).replace("\xa0", " ").replace("\ufeff", "").strip()
    return text[1:].strip() if text.startswith("'") and spreadsheet_cell(text[1:]) == text else text


@lru_cache(maxsize=4096)
def usual_role(name: str) -> tuple[str, int]:
    """The role that columns of this name usually play, or '', and a rank that is lower for a surer name."""
    squeezed = squeeze(name[:100])
    for role, patterns in _ROLES.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, squeezed):
                return role, rank
    return "", 0


def role_of(name: str, options: ReadOptions) -> str:
    """The role of a column as the options set it, else its usual one."""
    given = (role for role, column in given_columns(options).items() if same_name(name, column))
    return next(given, options.stated.get(column_key(name)) or usual_role(name)[0])


def given_columns(options: ReadOptions) -> dict[str, str]:
    """The columns that the options name, by their roles."""
    names = {role: getattr(options, f"{role}_column") for role in ("unit", "time", "start", "failed", "end", "last_ok")}
    return {
        role: name
        for role, name in names.items()
        if name is not None and not (role in ("failed", "unit") and name == "none")
    }


def same_name(first: str, second: str) -> bool:
    """Whether two names differ only in case and spacing."""
    return clean(first).casefold().split() == clean(second).casefold().split()


def lookalikes(names: Iterable[str]) -> tuple[str, str] | None:
    """Two names that differ only in case, spacing, width of letters or a closing full stop."""
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault("".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip("."), name)
        if first != name:
            return first, name
    return None


def names_a_date(name: str) -> bool:
    """Whether a time column's name promises calendar time."""
    return re.fullmatch(_STAMP, squeeze(name)) is not None


def names_an_age(name: str) -> bool:
    """Whether a time column's name promises time in service."""
    return re.search(r"^age|cycle|hour|hrs|elapsed|runtime|operating|[(\[]h[)\]]", name.casefold()) is not None
