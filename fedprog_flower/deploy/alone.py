"""The launcher of a site's training by itself, which says what joining gained. Its argument is the site's config file.

It plays the coordinator's part too, within its process, and connects to nothing.
"""

import sys
from typing import Any

from ..base.files import StrPath
from ..base.system import lower_priority
from ..engines.local import train_alone
from ..site.config import load_site
from ..site.gain import finish_gain, gain_table
from .services import launch, notice


def finish(config: StrPath) -> dict[str, Any] | None:
    """The site's figures, if they were waiting for this."""
    site = load_site(config)
    return finish_gain(site.model, site.prepared, train_alone) if site.model else None


def main() -> None:
    lower_priority()  # the next run's replies come first
    notice("The model has come. Training alone, to compare.")
    try:
        figures = finish(sys.argv[1])
    except Exception as error:
        notice(f"The site could not train alone, to compare: {error}")
        raise
    for line in gain_table([figures]).splitlines() if figures else ():
        notice(line)


if __name__ == "__main__":
    launch(main)
