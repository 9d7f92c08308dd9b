"""The commands and their flags. A handler is a module of this package, or `module:function`."""

import argparse
from collections.abc import Sequence

from .._version import __version__
from .deploy_parser import add_deploy_commands
from .flags import add_read_flags, add_training_flags, gather, positive, share, span, whole


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    return gather(build_parser().parse_args(argv))


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fedprog",
        description="Predict machines' remaining life with one model that several sites train without sharing data.",
        epilog="Begin with `fedprog demo`. `fedprog COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"fedprog {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(handler=name)
        return sub

    def applying(name: str, text: str) -> argparse.ArgumentParser:
        sub = command(name, text)
        sub.add_argument("model", metavar="MODEL")
        sub.add_argument(
            "data", nargs="?", metavar="DATA", help="the readings so far, a description, or a site's config"
        )
        sub.add_argument("--level", type=share, default=0.9, help="of the interval (default: 0.9)")
        add_read_flags(sub)
        return sub

    def add_engine(sub: argparse.ArgumentParser) -> None:
        text = "Flower's simulation engine (the default), or a quicker one within this process"
        sub.add_argument("--engine", choices=("flower", "local"), default="flower", help=text)

    sub = command("demo", "train three generated plants together, and plan the maintenance of one")
    sub.add_argument("--out", default="fedprog-demo", metavar="DIR", help="for its files (default: fedprog-demo)")
    add_engine(sub)

    sub = command("check", "show what is understood of a table")
    sub.add_argument(
        "data", nargs="?", metavar="FILE", help="a table, a folder or a description; none with --events alone"
    )
    sub.add_argument("--write", metavar="FILE", help="save the proposed description, with any doubts as comments")
    sub.add_argument("--model", metavar="MODEL", help="compare the sensors, their units and the step with a model's")
    sub.add_argument("--json", action="store_true")
    add_read_flags(sub)

    sub = command("split", "deal one table's units out to simulated sites")
    sub.add_argument("data", metavar="DATA")
    sizes = sub.add_mutually_exclusive_group(required=True)
    sizes.add_argument("--units", type=lambda text: [whole(n) for n in text.split(",")], metavar="60,30,10")
    sizes.add_argument("--sites", type=whole, metavar="N", help="this many sites of equal size")
    sub.add_argument("--missing", type=share, default=0.0, help="the share of sensor readings to remove")
    sub.add_argument("--conditions", default="", metavar="A,B", help="columns that keep theirs, as setting_1... do")
    sub.add_argument("--seed", type=whole, default=0)
    sub.add_argument("--out", required=True, metavar="DIR", help="gets site-1.csv, site-2.csv...")
    add_read_flags(sub)

    sub = command("fit", "train one model on several sites' files, simulated on this machine")
    add_engine(sub)
    sub.add_argument("--checkpoints", metavar="DIR", help="keep each round here, so that a killed run can resume")
    add_training_flags(sub)

    sub = command("show", "print a model's summary and coefficients")
    sub.add_argument("model", metavar="MODEL")
    sub.add_argument("--json", action="store_true")

    cap = "describe min(RUL, N) in place of the RUL"
    sub = applying("predict", "write each unit's remaining life as CSV")
    sub.add_argument("--out", metavar="FILE", help="default: standard output")
    sub.add_argument("--cap", type=positive, metavar="N", help=cap)
    sub.add_argument("--history", action="store_true", help="a row for every time stamp, from what was known then")
    sub.add_argument(
        "--horizon", type=span, metavar="H", help="add the probability of failing within H, such as 200 or 30d"
    )

    truth = "the true RULs: one a line in unit order, or a table with unit, rul and perhaps failed"
    sub = applying("evaluate", "score a model against the true remaining lives, or along histories that have ended")
    sub.add_argument("--truth", metavar="RUL_FILE", help=f"{truth} (default: back-test on DATA's own failures)")
    sub.add_argument("--horizon", type=span, metavar="H", help="of the risk that is scored")
    sub.add_argument("--cap", type=positive, metavar="N", help=cap)
    sub.add_argument("--json", action="store_true")

    def add_plan_flags(sub: argparse.ArgumentParser, required: bool = False, spares: bool = True) -> None:
        by_part = "; by part as in 1,bearing=3"
        sub.add_argument("--planned-cost", required=required, metavar="COST", help=f"of a planned service{by_part}")
        sub.add_argument(
            "--failure-cost", required=required, metavar="COST", help=f"of a failure, with its repair{by_part}"
        )
        text = "the time from one plan to the next (default: a twentieth of a typical life)"
        sub.add_argument("--every", type=span, metavar="TIME", help=text)
        sub.add_argument("--lead-time", default="0", metavar="TIME", help="the notice that work needs (default: none)")
        if spares:
            sub.add_argument("--spares", metavar="30d,90d", help="count the parts that are needed within these times")

    def add_replay_flags(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("--from", dest="start", metavar="DATE", help="where the replay begins (default: at the start)")
        sub.add_argument("--alarm", type=share, metavar="RISK", help="the risk within the horizon at which one stands")

    sub = applying("plan", "say by when each machine or part is to be serviced, as CSV")
    add_plan_flags(sub, required=True)
    sub.add_argument("--out", metavar="FILE", help="default: standard output")
    sub.add_argument("--json", action="store_true")

    sub = applying("replay", "run through history as if live: alarms, costs, and foretold beside observed risks")
    add_replay_flags(sub)
    sub.add_argument("--horizon", type=span, metavar="H", help="default: about a fifth of a typical life")
    add_plan_flags(sub, spares=False)
    sub.add_argument("--against", metavar="OLD_MODEL", help="say whether MODEL is better than this one")
    sub.add_argument("--out", metavar="FILE", help="write the list of alarms as CSV")
    sub.add_argument("--json", action="store_true")

    sub = applying("report", "write one HTML page with the plan, the risks and a replay")
    add_plan_flags(sub)
    add_replay_flags(sub)
    sub.add_argument("--out", required=True, metavar="FILE")
    sub.add_argument("--truth", metavar="FILE", help=truth)
    sub.add_argument("--horizon", type=span, metavar="H", help="default: about a fifth of a typical life")

    sub = command("adapt", "fit a model to one site's own machines, and say what that gained")
    sub.add_argument("model", metavar="MODEL")
    sub.add_argument("data", nargs="?", metavar="DATA", help="its histories, a description, or a site's config")
    sub.add_argument("--out", metavar="FILE", help="default: beside MODEL, with -adapted after its name")
    sub.add_argument("--min-units", type=whole, metavar="N", help="as in training (default: a site's config's, or 1)")
    sub.add_argument("--json", action="store_true")
    add_read_flags(sub)

    sub = command("study", "run an experiment: every combination of data, splits, methods, policies and seeds")
    sub.add_argument("file", metavar="STUDY_FILE", help="in TOML; repeat the command to resume")
    sub.add_argument("--out", metavar="DIR", help="default: the study's name, in results/")
    sub.add_argument("--engine", choices=("flower", "local"), help="default: the study's, or local")
    sub.add_argument("--seeds", type=whole, metavar="N", help="in place of the study's")
    sub.add_argument(
        "--jobs", type=whole, default=1, metavar="N", help="trials at a time; keep 1 where time is measured"
    )
    sub.add_argument("--quick", action="store_true", help="with the keys of the study's table [quick]")

    add_deploy_commands(command)
    return parser
