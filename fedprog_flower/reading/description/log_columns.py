"""The columns of a log or a register. None that could bear on a life is passed over."""

import re

import numpy as np

from ...base.text import listing
from ...fleet.names import squeeze
from ..cells.rows import Rows
from ..cells.table import Table, distinct
from ..options import ReadOptions
from .codes import Mark, is_yes, is_yes_or_no, meaning, spelling, words_of
from .doubts import Doubt
from .roles import candidates, find, named
from .shapes import called
from .times import holds_dates

LIFETIMES = "life", "lifetime", "ttf"
_INSTALLED = "(install(ation|ed)?|commission(ing|ed)?|inservice)(date|on|at|since)|dateof(installation|commissioning)"
_PROGRESS = "(wo|work|workorder|order|job|ticket|notification|system|user|sys)?(status|state|stat)"
_DONE = "closed?|complete|completed|comp|done|finished|resolved|confirmed|teco|clsd|cnf|erledigt|abgeschlossen"
_OPEN = "open|pending|postponed|new|waiting.*|w(appr|matl|sch)|appr|approved|in ?progress|inprg|on hold|draft|offen"
_VOID = "cancell?ed|can|rejected|void(ed)?|deleted|duplicate|withdrawn|storniert"


def start_column(table: Table, options: ReadOptions) -> str | None:
    """The name of the column that says when each unit was new."""
    if (column := find(table, "start", options)) is None and options.start_column is None:
        column = next(iter(called(table, "start", _INSTALLED)), None)
        if column is not None:
            table.notes.append(
                f"Took '{table.headers[column]}' as when each unit was new. If it is not, use --ignore-columns."
            )
    table.account(column, "start")
    return None if column is None else table.headers[column]


def time_column(table: Table, options: ReadOptions, used: set[int | None]) -> int | None:
    """The column with the time of each entry. Unless that is sure, another column of dates is a doubt."""
    stated = (
        i for i in range(len(table.headers)) if table.role(i) in (("time", -1), ("end", -1), ("failure_time", -1))
    )
    column = named(table, options.end_column) if options.end_column else next(stated, None)
    if column is None and options.end_column is None:
        column = find(table, "failure_time", options)
    sure = column is not None or named(table, options.time_column) is not None
    if column is None and options.end_column is None:
        lives = [i for i, name in enumerate(table.headers) if squeeze(name) in LIFETIMES and not table.is_stated(i)]
        times = [named(table, options.time_column), *(i for _, i in candidates(table, "time", options))]
        column = next((i for i in (find(table, "end", options), *lives, *times) if i is not None), None)
    others = [
        i
        for i in range(len(table.headers))
        if i not in {*used, column}
        and not table.is_stated(i)
        and holds_dates(table, i, options)
        and (column is None or not np.array_equal(table.columns[i], table.columns[column]))
    ]
    if others and not sure:
        dates = sorted([*others, *([] if column is None else [column])], key=lambda i: _promise(table.headers[i]))
        problem = f"the time of an entry could be {' or '.join(repr(table.headers[i]) for i in dates)}."
        if len(dates) > 1:
            raise Doubt.of_role(table, dates[0], problem, {"time": "with the one at which a life ended"})
        column, others = dates[0], []
        table.notes.append(f"Took '{table.headers[column]}' as the time of each entry.")
    if others:
        names = listing(table.headers[i] for i in others)
        table.notes.append(f"Took no time from {names}. An event counts only as a row of its own.")
    table.account(column, "time")
    return column


def _promise(name: str) -> int:
    """Lower for a name that is more likely that of the event itself. It only orders a doubt's suggestions."""
    words = squeeze(name)
    return 2 * bool(re.search("creat|report|enter|clos|finish|end|modif|repair", words)) - bool(
        re.search("start|fail|occur", words)
    )


def progress(rows: Rows, options: ReadOptions) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The columns that say how far a work order has got; and (rows,) whether each is open, and whether it is void."""
    table, columns = rows.table, []
    undone, void = np.zeros((2, len(rows.unit)), dtype=bool)
    by_name, done = called(table, "progress", _PROGRESS), set(map(spelling, options.done_values))
    for column, cells in enumerate(table.columns):
        if column == named(table, options.failed_column) or (table.is_stated(column) and column not in by_name):
            continue
        if (flagged := _flagged(rows, column, options)) is not None:
            undone, void = undone | flagged[0], void | flagged[1]
            columns.append(column)
            table.account(column, "progress")
            continue
        if column not in by_name and (cells.dtype != object or len(distinct(cells[:2000])[1]) > 12):
            continue
        codes, words = words_of(rows, column, options)
        is_done, is_open, is_void = (
            np.array([bool(re.fullmatch(each, w)) for w in words]) for each in (_DONE, _OPEN, _VOID)
        )
        known = is_done | is_open | is_void | (np.array(words) == "")
        if column not in by_name and not (is_void.any() or (is_done.any() and known.all())):
            continue
        if not table.is_stated(column) and _is_outcome(table, column, words[1:], known[1:].all(), options):
            undone, void = undone | is_open[codes], void | is_void[codes]
            continue
        if done:
            is_void = ~np.isin(words, [*done, ""])
        elif not known.all() and len(words) > 2:
            problem = (
                f"'{table.headers[column]}' could say which entries were carried out, and holds {listing(words[1:])}."
            )
            usual = tuple(np.compress(is_done, words).tolist()) or (words[np.bincount(codes)[1:].argmax() + 1],)
            raise Doubt.of_option(
                table, [table.headers[column]], problem, "done-values", {usual: "with the states of those that count"}
            )
        undone, void = undone | (is_open[codes] & (not done)), void | is_void[codes]
        columns.append(column)
        table.account(column, "progress")
    return columns, undone, void


def _flagged(rows: Rows, column: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray] | None:
    """As `progress`, for a yes or a no under a name such as `is_deleted` or `completed`."""
    name = re.sub("^is|flag$", "", squeeze(rows.table.headers[column]))
    if not re.fullmatch(f"{_DONE}|{_OPEN}|{_VOID}", name):
        return None
    codes, words = words_of(rows, column, options)
    if not all(map(is_yes_or_no, words[1:])):
        return None
    yes, none = np.array(list(map(is_yes, words)))[codes], np.zeros(len(codes), dtype=bool)
    if re.fullmatch(_VOID, name):
        return none, yes
    return yes if re.fullmatch(_OPEN, name) else ~yes & (codes > 0), none


def doubt_codes(rows: Rows, options: ReadOptions, used: set[int | None]) -> None:
    """Where nothing says what a log's entries are, a few short codes such as PM01 and PM02 might."""
    table = rows.table
    for column, cells in enumerate(table.columns):
        if column in used or table.is_stated(column) or cells.dtype != object or len(distinct(cells[:2000])[1]) > 12:
            continue
        words = words_of(rows, column, options)[1][1:]
        if len(words) > 1 and all(re.fullmatch(r"[a-z]{1,3}\d{1,3}|[a-z]{1,3}", word) for word in words):
            problem = f"'{table.headers[column]}' could tell failures from other work, and holds {listing(words)}."
            raise Doubt.of_role(table, column, problem, {"outcome": "if it does", "ignore": "if all are failures"})


def _is_outcome(table: Table, column: int, words: list[str], all_known: bool, options: ReadOptions) -> bool:
    """Whether a status says what became of the machine, and not of the order."""
    if set(words) & set(map(spelling, options.failed_values)) or any(meaning(word) >= Mark.FAILED for word in words):
        return True
    of_orders = any(re.fullmatch(f"{_DONE}|{_OPEN}|{_VOID}", word) for word in words)
    others = (i for i in range(len(table.headers)) if i != column and table.columns[i].dtype == object)
    told = any(
        meaning(spelling(cell)) >= Mark.FAILED for i in others for cell in distinct(table.columns[i][:2000])[1][:50]
    )
    return not (all_known or of_orders or (told and any(meaning(word) == Mark.UNCLEAR for word in words)))


def doubt_flags(rows: Rows, options: ReadOptions, used: set[int | None], remedy: str) -> None:
    """Where nothing says which units failed, a yes or a no for each might. Otherwise its role is the `remedy`."""
    table = rows.table
    for column, cells in enumerate(table.columns):
        if column in used or table.is_stated(column) or len(distinct(cells[:2000])[1]) > 4:
            continue
        codes, words = words_of(rows, column, options)
        if len(words) == 3 and all(map(is_yes_or_no, words[1:])):
            unit, given = rows.unit[codes > 0], codes[codes > 0]
            if remedy == "ignore" or not ((np.diff(given) != 0) & (np.diff(unit) == 0)).any():
                roles = {
                    "censored": "if yes or 1 means still running",
                    "failed": "if it means failed",
                    remedy: "if neither",
                }
                raise Doubt.of_role(table, column, f"'{table.headers[column]}' could say which units failed.", roles)
