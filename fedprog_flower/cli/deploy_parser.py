"""The flags of `rehearse`, `coordinator` and `site`."""

import argparse
from collections.abc import Callable
from dataclasses import fields

from ..base.settings import Settings
from .flags import add_read_flags, add_settings_flags, add_training_flags, whole

Command = Callable[[str, str], argparse.ArgumentParser]
_WAITING = ("sites", "quorum", "wait", "timeout", "retries")


def add_deploy_commands(command: Command) -> None:
    """`command` makes a top-level command from its name and its help."""
    add_training_flags(command("rehearse", "train as `fit` does, on a real deployment that runs on this machine"))
    _add_coordinator(_actions(command("coordinator", "set up and run a real federation's coordinator"), "coordinator"))
    _add_site(_actions(command("site", "set up and run one site of a real federation"), "site"))


def _actions(parser: argparse.ArgumentParser, role: str) -> Command:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, text: str) -> argparse.ArgumentParser:
        sub = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(handler=f"{role}:{name.replace('-', '_')}")
        sub.add_argument("folder", metavar="DIR", help=f"the {role}'s folder")
        return sub

    return action


def _add_coordinator(action: Command) -> None:
    sub = action("init", "make the folder, with its config and certificates")
    text = "a name or IP address by which sites reach this machine; may be repeated"
    sub.add_argument("--host", action="append", default=[], metavar="NAME", help=text)
    text = "the address to listen on for sites, 0.0.0.0 for all (default: 127.0.0.1)"
    sub.add_argument("--bind", default="127.0.0.1", metavar="IP", help=text)
    sub.add_argument("--port", type=whole, default=8000, metavar="N", help="for the sites (default: 8000)")
    sub.add_argument("--control-port", type=whole, metavar="N", help="for runs, on loopback (default: the next port)")

    sub = action("add-site", "admit sites by their public keys")
    sub.add_argument("keys", nargs="+", metavar="KEY_FILE", help="a site's site.pub")

    action("start", "serve the sites until stopped")

    sub = action("train", "train on the sites and give each the model; repeat it to resume a killed run")
    sub.add_argument("--out", required=True, metavar="MODEL", help="the model file to write")
    sub.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_settings_flags(sub, [f.name for f in fields(Settings) if not f.metadata["help"].startswith("simulated")])

    sub = action("deliver", "send a saved model to the sites that are online")
    sub.add_argument("model", metavar="MODEL")
    add_settings_flags(sub, set(_WAITING) - {"quorum"})

    sub = action("evaluate", "score a saved model on the sites' present data")
    sub.add_argument("model", metavar="MODEL")
    sub.add_argument("--json", action="store_true")
    add_settings_flags(sub, ("masking", *_WAITING))


def _add_site(action: Command) -> None:
    sub = action("init", "make the folder, with its config and the site's own key")
    sub.add_argument("--name", required=True, help="the site's name in the model")
    sub.add_argument("--data", required=True, metavar="FILE", help="its table, or folder of tables")
    sub.add_argument("--coordinator", required=True, metavar="HOST:PORT", help="the coordinator's address")
    sub.add_argument("--ca", required=True, metavar="FILE", help="the coordinator's ca.crt")
    sub.add_argument("--min-units", type=whole, metavar="N", help="the fewest units behind a reply (default: 3)")
    add_read_flags(sub)

    sub = action("pin", "answer only masked requests, and only together with the sites that have these keys")
    sub.add_argument("keys", nargs="+", metavar="KEY_FILE", help="another site's site.pub; the site's own is skipped")

    action("start", "check the config and the data, then answer the coordinator until stopped")
