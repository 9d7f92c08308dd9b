"""How to read a table. Every command that reads data, and a site's config, takes these."""

from dataclasses import dataclass

from ..options import option


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read`."""

    unit_column: str | None = option(None, "the column that names the unit", metavar="NAME")
    time_column: str | None = option(None, "the column with the age or the timestamp", metavar="NAME")
