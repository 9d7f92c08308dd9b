"""`fedprog replay`."""

import argparse
import textwrap
from typing import Any

import pandas as pd

from ..base.errors import SettingsError
from ..base.text import printable, table
from ..model.loading import load
from ..planning.replay import replay
from ..planning.tables import alarm_rows, cost_rows, month_rows, part_rows, replay_headline
from .common import check_output, files_of, print_json, read_fleet, write_csv

_TERMS = "start", "every", "horizon", "alarm", "planned_cost", "failure_cost", "lead_time", "level"
_MOST_ALARMS = 20


def run(args: argparse.Namespace) -> int:
    if args.out:
        if args.alarm is None:
            raise SettingsError("--out gets the list of alarms. Give --alarm too.")
        check_output(args.out, [args.model, args.against, *files_of(args, args.data)])
    model, older = load(args.model), load(args.against) if args.against else None
    terms = {name: getattr(args, name) for name in _TERMS}
    figures = replay(model, read_fleet(args.data, args, model), against=older, **terms)
    if args.out:
        write_csv(pd.DataFrame(figures["alarms"], columns=None if figures["alarms"] else ["unit"]), args.out, "%.12g")
    if args.json:
        print_json(figures)
    else:
        print(*_sections(figures), sep="\n\n")
    return 0


def _sections(figures: dict[str, Any]) -> list[str]:
    def wrapped(*texts: str) -> str:
        return "\n".join(printable(textwrap.fill(text, 100)) for text in texts)

    sections = [wrapped(replay_headline(figures)), table(month_rows(figures)), table(alarm_rows(figures))]
    if "alarm" in figures and "parts" in figures:
        sections.append(table(part_rows(figures)))
    if alarms := figures.get("alarms"):
        rows = [["" if cell is None else cell for cell in alarm.values()] for alarm in alarms[-_MOST_ALARMS:]]
        more = f"\nThese are the last {len(rows)} of {len(alarms)} alarms. --out writes all." * (
            len(alarms) > len(rows)
        )
        sections.append(table([list(alarms[0]), *rows]) + more)
    if figures.get("cost"):
        sections.append(table(cost_rows(figures)))
    if "verdict" in figures:
        own = (f"{name}: {text}" if name else text for name, text in figures["plan_verdicts"].items())
        sections.append(wrapped(figures["verdict"], *own))
    return sections + ([wrapped(figures["against"]["verdict"])] if "against" in figures else [])
