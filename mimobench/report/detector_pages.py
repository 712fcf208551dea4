"""What a detector's page shows."""

from dataclasses import dataclass
from typing import Any

from mimobench.files import slug
from mimobench.inspection.listing import built_in_facts
from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.ranking import base_name


@dataclass(frozen=True)
class DetectorPage:
    name: str
    file: str
    card: dict[str, Any]
    rows: list[tuple[Board, Row]]


def detector_pages(boards: list[Board]) -> list[DetectorPage]:
    """A built-in detector's card is today's, and a plug-in's the one that its results hold."""
    facts = built_in_facts()
    pages = dict[str, DetectorPage]()
    for board in boards:
        for row in board.rows:
            name = base_name(row.result)
            record = row.result.metadata
            card = facts[name]["card"] if name in facts and not record.self_reported else record.detector.card
            pages.setdefault(name, DetectorPage(name, slug(name), card, [])).rows.append((board, row))
    return sorted(pages.values(), key=lambda page: page.name)
