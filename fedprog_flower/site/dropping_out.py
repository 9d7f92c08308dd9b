"""Telling a site that a masked run went on without it, which shows its share of the totals before."""

from .memory import Notes

LEFT_BEHIND = (
    "The last masked run did not reach its end with this site. If the others went on, they and the coordinator can "
    "subtract their totals from the earlier ones, and so work out this site's share of those. Sites that all pin one "
    "another's keys prevent this."
)
_NOTE = "unfinished"


def unfinished_run(notes: Notes) -> str:
    """The masked run that the site is in the middle of, or '' if the last has ended with it."""
    return str(notes.get(_NOTE) or "")


def note_run(notes: Notes, run: str) -> None:
    if unfinished_run(notes) != run:
        notes[_NOTE] = run


def was_left_behind(notes: Notes, run: str = "") -> bool:
    """Whether it is in the middle of another masked run than this. That is said once."""
    if left := unfinished_run(notes) not in ("", run):
        note_run(notes, "")
    return left
