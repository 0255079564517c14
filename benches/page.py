"""Writes results into a page of the manual, between its markers."""

import re
from collections.abc import Sequence

from .case import ROOT


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [headings, ["---"] * len(headings), *rows])


def publish(page: str, sections: dict[str, str], to_page: bool) -> None:
    """Prints each section, and puts it between `<!-- name -->` and `<!-- end -->`."""
    print(*sections.values(), sep="\n", flush=True)
    if not to_page:
        return
    file = ROOT / "docs" / page
    text = file.read_text()
    for name, section in sections.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if not found:
            raise ValueError(f"{file} has no section {name}")
        text = text[: found.start(1)] + section + text[found.end(1) :]
    draft = file.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(file)
