"""What the headings and cells of a table over time may name."""

import re
from collections.abc import Sequence

from market_sim.formats.tables.stamps import LABELS
from market_sim.formats.tables.table import as_id, heading

VALUE_WORD = re.compile(r"(?<![a-z])(?:load|demand|mwh?|value|power|availability)(?![a-z])")
NAME_WORD = re.compile(r"name|zone|area|region|bus|node|unit|generator|^id$")
ASIDE_WORD = re.compile(r"zone|^tz$|dst|flag")
NO_VALUE = {None, "-", "N/A", "n/a", "n/e", "NA", "#N/A"}


class Names:
    """What columns may be headed by: an id exactly, or an id or other name in any letter case."""

    def __init__(self, what: str, ids: Sequence[str], *aliases: Sequence[str]) -> None:
        self.what, self.ids = what, ids
        self.exact = {name: index for index, name in enumerate(ids)}
        self.loose: dict[str, set[int]] = {}
        for names in (ids, *aliases):
            for index, name in enumerate(names):
                self.loose.setdefault(heading(name), set()).add(index)

    def find(self, cell: object) -> set[int]:
        if (name := as_id(cell)) in self.exact:
            return {self.exact[name]}
        loose = heading(cell)
        bare = re.sub(r"_?[(\[]mw[)\]]$|_mw$", "", loose)
        return set() if loose in LABELS else self.loose.get(loose) or self.loose.get(bare, set())
