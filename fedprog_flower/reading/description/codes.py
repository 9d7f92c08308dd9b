"""Which column says what became of a unit, and what each of its codes means."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.names import squeeze
from ..cells.header import is_datum
from ..cells.numerals import gap_words
from ..cells.rows import Rows
from ..cells.table import distinct
from ..names import clean, given_columns
from ..options import ReadOptions
from .roles import candidates, find, named


class Mark(IntEnum):
    """What a cell says. Of two marks at one time, the greater counts."""

    UNCLEAR = -1
    GAP = 0
    SOUND = 1
    """The unit was running."""
    DOWN = 2
    """It is being repaired or, in a log, is back from a repair."""
    RENEWED = 3
    """Its life ended without a failure. Any later readings are of a new life."""
    FAILED = 4
    FOUND = 5
    """It was found to have failed since it was last seen."""


_YES, _NO = "1|true|yes|y|wahr|ja", "0|false|no|n|falsch|nein"
_RENEWAL = r"(prevent\w*|planned|scheduled|overhaul\w*|replace\w*|renew\w*|rebuil\w*|install\w*|commission\w*|pm)"
_NEUTRAL = r"(maintenance|service|removal|exchange|major|full|complete|completed|general|unit|machine|asset|new|date)"
_FAILURE = "(fail|failed|failure|broken|breakdown|corrective)"
_OTHER_WORK = r"(inspect|lubricat|greas|clean|calibrat|check|test|oil change)\w*"
RETIRED = "(right )?censored|suspended|suspension|removed|retired"
_WORDS = (  # the first that fits counts
    (Mark.SOUND, r"(no|not|non|without) (fail|fault|defect).*|ok|normal|healthy|good"),
    (Mark.SOUND, r"(still )?(running|in service|working|alive)"),
    (Mark.FOUND, r"found (failed|broken)|(failed|failure found) (at|on) inspection"),
    (Mark.UNCLEAR, r".*\b(no|not|false|suspect\w*|avoided|prevented|cancel\w*|postponed)\b.*|sensor fail.*"),
    (Mark.SOUND, rf"(fail ?(safe|over)|failure finding|unplanned|unscheduled)( \w+)? {_OTHER_WORK}"),
    (Mark.UNCLEAR, rf"(?=.*\b{_FAILURE}\b)(?=.*\b({_OTHER_WORK}|safe|over|analysis|training|drill|report)\b).*"),
    (Mark.FAILED, rf".*\b{_FAILURE}\b.*|dead|died|death|cm"),
    (Mark.FAILED, rf"(unplanned|unscheduled)( ({_NEUTRAL}|{_RENEWAL}|repair|stop\w*|down ?time|outage|shut ?down))*"),
    (Mark.UNCLEAR, r".*\b(unplanned|unscheduled)\b.*"),
    (Mark.SOUND, rf".*\b{_OTHER_WORK}.*|operating|operational|active"),
    # 'filter replaced' must not make a worn machine new, so a renewal may name nothing else.
    (Mark.RENEWED, f"({_NEUTRAL} )*{_RENEWAL}( ({_RENEWAL}|{_NEUTRAL}))*"),
    (Mark.RENEWED, RETIRED),
    (Mark.DOWN, r"(under |in )?repair(ed|ing)?|recovering|restart(ed)?|back in service"),
)
LOG_COLUMNS = r"((work|order|maintenance|job)?(type|kind)|action|activity|reason|description|maintenance|work)"
_MOST_CODES = 8
"""A column with more is not taken for an outcome by its behaviour."""


@dataclass(frozen=True)
class Codes:
    column: int
    marks: np.ndarray
    """(rows,) Each row's `Mark`, in the order of `Rows`."""
    is_state: bool
    """Whether several marks in a row tell of a machine that stands failed, and not of one that is about to fail."""
    is_flag: bool
    """Whether it says yes or no, so that an empty cell says neither."""


def find_codes(rows: Rows, options: ReadOptions, *, log: bool, insist: bool) -> tuple[Codes | None, set[int]]:
    """The column of outcomes, and all columns that are about them.

    A `log` has a row an event. If `insist`, nothing else tells of failures, so a column that may do so is refused.
    """
    table = rows.table
    if options.failed_column == "none":
        return None, set()
    sure = [i for role in ("failed", "censored", "mode") for _, i in candidates(table, role, options)]
    likely = [
        i
        for _, i in candidates(table, "outcome", options)
        if log or table.is_stated(i) or _acts_as_outcome(rows, i, options)
    ]
    likely += [
        i
        for i, name in enumerate(table.headers)
        if log and not table.is_stated(i) and re.fullmatch(LOG_COLUMNS, squeeze(name))
    ]
    stated = [i for i in sure + likely if table.is_stated(i)]
    if options.failed_column is not None:
        column = named(table, options.failed_column)
    else:
        sure, likely = ([i for i in some if i in stated or not stated] for some in (sure, likely))
        column = _holding(rows, sure + likely, options)
        if column is None and sure:
            found = (find(table, role, options) for role in ("failed", "censored", "mode"))
            column = next((i for i in found if i in sure), None)
        if column is None and likely:
            column = next((i for i in likely if _tells_of_failures(rows, i, options)), likely[0])
        if column is None:
            column = next((i for i in range(len(table.headers)) if _tells_of_failures(rows, i, options, log)), None)
    if column is None:
        if insist and not log and options.failed_column is None and len(table) >= 4 * len(rows.units):
            _refuse_last_row_flags(rows, options)
        return None, {*sure, *likely}
    try:
        codes = _read(rows, column, options, log)
        if log and codes.is_flag and options.renewed_values is None:
            codes = _with_descriptions(rows, codes, [i for i in likely if i != column], options)
        role = table.role(column)[0]
        table.account(
            column, role if role in ("failed", "censored", "mode") else "failed" if codes.is_flag else "outcome"
        )
        return codes, {column, *sure, *likely}
    except DataError:
        if insist or column not in likely or stated:
            raise
        return None, {*sure, *likely}


def words_of(rows: Rows, column: int, options: ReadOptions) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the column's words, which are in one spelling. The first is '', a gap."""
    codes, found = distinct(rows.table.columns[column])
    gaps, spelt = gap_words(options), [spelling(cell) for cell in found]
    spelt = ["" if clean(cell).casefold() in gaps else word for cell, word in zip(found, spelt, strict=True)]
    position = {word: index for index, word in enumerate(sorted({"", *spelt}))}
    return rows.sort(np.array([*(position[word] for word in spelt), 0])[codes]), list(position)


def spelling(cell: object) -> str:
    word = re.sub(r"^(-?\d+)[.,]0*$", r"\1", clean(cell).casefold())
    return " ".join(re.sub(r"_|(?<=\w)-", " ", word).split())


def meaning(word: str) -> Mark:
    return next((mark for mark, pattern in _WORDS if re.fullmatch(pattern, word)), Mark.UNCLEAR) if word else Mark.GAP


def _tells_of_failures(rows: Rows, column: int, options: ReadOptions, some: bool = False) -> bool:
    """Under any name: whether all its words are known ones, and one is a failure; or else whether `some` is known."""
    cells = rows.table.columns[column]
    if cells.dtype != object or rows.table.role(column)[0] in (
        "unit",
        "time",
        "tag",
        "text",
        "sensor",
        "part",
        "progress",
    ):
        return False
    if len(distinct(cells[:2000])[1]) > _MOST_CODES:
        return False
    meanings = {meaning(word) for word in words_of(rows, column, options)[1]}
    if some and len(rows.unit) > len(rows.units) and {Mark.SOUND, Mark.RENEWED} & meanings:
        return True
    return Mark.UNCLEAR not in meanings and max(meanings) >= Mark.FAILED


def _with_descriptions(rows: Rows, codes: Codes, others: list[int], options: ReadOptions) -> Codes:
    """In a log, 'not failed' is a renewal, unless another column says that the entry was an inspection or the like."""
    for column in others:
        described, words = words_of(rows, column, options)
        meanings = np.array([meaning(word) for word in words])[described]
        if (meanings > Mark.GAP).any():
            lasting = (codes.marks == Mark.RENEWED) & (described > 0)
            if (unclear := lasting & (meanings == Mark.UNCLEAR)).any() and len(rows.unit) > len(rows.units):
                raise _unclear(rows, column, int(np.argmax(unclear)), words, log=True)
            rows.table.account(column, "outcome")
            other_work = lasting & np.isin(meanings, [Mark.SOUND, Mark.DOWN])
            return replace(codes, marks=np.where(other_work, meanings, codes.marks))
    return codes


def is_yes(word: str) -> bool:
    return bool(re.fullmatch(_YES, word))


def is_yes_or_no(word: str) -> bool:
    return bool(re.fullmatch(f"{_YES}|{_NO}", word))


def _holding(rows: Rows, columns: list[int], options: ReadOptions) -> int | None:
    """The first of the columns that holds one of the codes that the options name."""
    wanted = set(map(spelling, options.failed_values))
    return next((i for i in columns if wanted and wanted & set(words_of(rows, i, options)[1])), None)


def _acts_as_outcome(rows: Rows, column: int, options: ReadOptions) -> bool:
    """For a name such as `status`, which may as well say that a machine is on, or that its readings are sound."""
    if len(distinct(rows.table.columns[column][:2000])[1]) > 10 * _MOST_CODES:
        return False
    codes, words = words_of(rows, column, options)
    meanings = {meaning(word) for word in words[1:]}
    if meanings & {Mark.FAILED, Mark.FOUND} or set(words) & set(map(spelling, options.failed_values)):
        return True
    if words[1:] and set(words[1:]) <= {"running", "censored", "suspended", "in service", "working", "alive"}:
        return True
    sure_name = rows.table.role(column)[1] <= 0
    if sure_name and words[1:] and all(re.fullmatch(f"{_YES}|{_NO}", word) for word in words[1:]):
        return True
    if len(words) > _MOST_CODES or meanings <= {Mark.SOUND}:
        return False
    unit, given = rows.unit[codes > 0], codes[codes > 0]
    if len(words) == 2:  # one code: on every row it says nothing, unless the name is clear
        return sure_name or len(np.unique(unit)) == len(unit) < len(codes)
    changed = np.flatnonzero((np.diff(given) != 0) & (np.diff(unit) == 0))
    settles = len(np.unique(unit[changed])) == len(changed) and len(np.unique(given[changed])) <= 1
    is_number = all(word.isdecimal() for word in words[1:])
    return settles or bool(
        is_number and _lone(rows, codes, np.bincount(given).argmax()).all() and len(changed) < len(given) / 5
    )


def _lone(rows: Rows, codes: np.ndarray, usual: int | np.integer) -> np.ndarray:
    """For each code but the `usual` one and gaps: whether it never stands at two times in a row."""
    marked = np.flatnonzero((codes != usual) & (codes > 0))
    again = (np.diff(rows.slot[marked]) == 1) & (np.diff(rows.unit[marked]) == 0) & (np.diff(codes[marked]) == 0)
    return ~np.isin(np.arange(codes.max() + 1), codes[marked[1:][again]])


def _refuse_last_row_flags(rows: Rows, options: ReadOptions) -> None:
    """Under any name, a column that changes at the last row of many units and nowhere else marks their ends."""
    table, lasts = rows.table, rows.starts[1:] - 1
    others = np.setdiff1d(np.linspace(0, len(table) - 1, 200).astype(int), lasts)
    place = np.arange(len(table)) if rows.order is None else rows.order
    for column, cells in enumerate(table.columns):
        if (
            table.is_stated(column)
            or table.headers[column] in given_columns(options).values()
            or len(distinct(cells[place[others]])[1]) != 1
        ):
            continue
        codes, words = words_of(rows, column, options)
        usual = np.delete(codes, lasts)
        flagged = np.count_nonzero((codes[lasts] != usual[0]) & (codes[lasts] > 0))
        if (usual == usual[0]).all() and len(words) <= _MOST_CODES and flagged >= max(3, len(lasts) / 5):
            raise _unclear(rows, column, int(lasts[np.argmax(codes[lasts] != usual[0])]), words, log=False)


def _read(rows: Rows, column: int, options: ReadOptions, log: bool) -> Codes:
    table, (codes, words) = rows.table, words_of(rows, column, options)
    name, (role, rank) = table.headers[column], table.role(column)
    is_flag = all(re.fullmatch(f"{_YES}|{_NO}", word) for word in words[1:])
    numbered = any(is_datum(word) for word in words)  # any of the numbers might stand for no failure
    named_so = options.failed_column is not None
    otherwise = Mark.RENEWED if log and not options.found_at_inspection else Mark.SOUND
    meanings = np.array([meaning(word) for word in words])
    yes, no = (np.array([bool(re.fullmatch(answer, word)) for word in words]) for answer in (_YES, _NO))
    if options.failed_values:
        meanings = _given(rows, codes, words, meanings, options, log or role == "mode", otherwise)
    elif (yes | no).any() and (role in ("failed", "censored") or (is_flag and (log or named_so or rank <= 0))):
        # `cens` means censored in some fields, and the opposite in others.
        if role == "censored" or not squeeze(name).startswith("cens"):
            failing, lasting = (no, yes) if role == "censored" else (yes, no)
            meanings = np.where(failing, Mark.FAILED, np.where(lasting, otherwise, meanings))
    elif (role in ("mode", "failed") and not numbered) or (role == "mode" and "0" in words):
        meanings = np.where(no, otherwise, np.where(meanings == Mark.UNCLEAR, Mark.FAILED, meanings))
    if log:  # the end of follow-up, which makes no machine new
        meanings[
            [word.endswith("censored") and mark == Mark.RENEWED for word, mark in zip(words, meanings, strict=True)]
        ] = Mark.SOUND
    if options.renewed_values is not None:
        renewed, failing = np.isin(words, list(map(spelling, options.renewed_values))), meanings >= Mark.FAILED
        known = (meanings != Mark.GAP) & (failing.any() | (meanings != Mark.UNCLEAR) | renewed)
        meanings = np.where(known & ~failing, np.where(renewed, Mark.RENEWED, Mark.SOUND), meanings)
    if (unclear := meanings[codes] == Mark.UNCLEAR).any():
        raise _unclear(rows, column, int(np.argmax(unclear)), words, log)
    if not (is_flag and (role in ("failed", "censored") or named_so) and not options.failed_values):
        _note_meanings(rows, name, words, meanings)
    return Codes(column, meanings[codes], named_so or not is_flag, is_flag and not options.failed_values)


def _given(
    rows: Rows,
    codes: np.ndarray,
    words: list[str],
    meanings: np.ndarray,
    options: ReadOptions,
    events: bool,
    otherwise: Mark,
) -> np.ndarray:
    """The other codes censor: they end a life if they stand for `events` or alone, and not if they last, as 'idle'."""
    failing = np.isin(words, list(map(spelling, options.failed_values)))
    if not failing.any():
        rows.table.notes.append(f"No row has the code {listing(options.failed_values)}, so no unit has failed.")
    counts = np.bincount(codes, minlength=len(words))
    usual = int(counts.argmax()) if 2 * counts.max() > len(codes) and otherwise == Mark.SOUND else 0
    ending = (np.resize(_lone(rows, codes, usual), len(words)) | events) & (np.arange(len(words)) != usual)
    unknown = np.where(ending, Mark.RENEWED, Mark.SOUND)
    unknown[[bool(re.fullmatch(_NO, word)) for word in words]] = otherwise
    if events and otherwise == Mark.RENEWED:  # a part's renewal is no other mode of failure
        unknown[[bool(re.search(rf"\b{_RENEWAL}\b", word)) for word in words]] = Mark.UNCLEAR
    others = np.where(meanings == Mark.UNCLEAR, unknown, np.minimum(meanings, Mark.RENEWED))
    return np.where(failing, np.maximum(meanings, Mark.FAILED), others)


def _note_meanings(rows: Rows, name: str, words: list[str], meanings: np.ndarray) -> None:
    kinds = ("a failure", meanings >= Mark.FAILED), ("a renewal or an end without one", meanings == Mark.RENEWED)
    said = [f"{listing(np.compress(chosen, words))} for {what}" for what, chosen in kinds if chosen.any()]
    rows.table.notes.append(
        f"Took '{name}' to say which units failed: {', and '.join(said) or 'none has'}. If that is wrong, set "
        "--failed-values, --renewed-values or --failed-column."
    )


def _unclear(rows: Rows, column: int, row: int, words: list[str], log: bool) -> DataError:
    table, origin = rows.table, rows.origin(row)
    name = table.headers[column]
    fault = "does not say yes or no" if table.role(column)[0] in ("failed", "censored") else "is unclear"
    remedy = (
        "and those after which a machine is as new with --renewed-values"
        if log
        else "or, if it is not about failure, set --failed-column none or --ignore-columns"
    )
    return table.error(
        origin,
        column,
        f"{table.cell(origin, column)} {fault}. The column seems to say which units failed, and holds "
        f"{listing(words[1:])}. Name the codes of failure with --failed-column '{name}' --failed-values A,B, {remedy}.",
    )
