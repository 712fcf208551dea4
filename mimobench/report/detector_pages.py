"""What a detector's page shows."""

import json
from dataclasses import dataclass
from typing import Any

from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.ranking import base_name
from mimobench.plugins.faults import slug
from mimobench.scoring.listing import BUILT_IN_FACTS


@dataclass(frozen=True)
class DetectorPage:
    name: str
    file: str
    card: dict[str, Any]
    rows: list[tuple[Board, Row]]


def detector_pages(boards: list[Board]) -> list[DetectorPage]:
    """A built-in detector's card is today's, and a plug-in's the one that its results hold."""
    facts, pages = json.loads(BUILT_IN_FACTS.read_bytes()), dict[str, DetectorPage]()
    for board in boards:
        for row in board.rows:
            name = base_name(row.result)
            described = (
                row.result.record["detector"]
                if row.result.record.get("self_reported")
                else facts.get(name, row.result.record["detector"])
            )
            pages.setdefault(name, DetectorPage(name, slug(name), described.get("card", {}), [])).rows.append(
                (board, row)
            )
    return sorted(pages.values(), key=lambda page: page.name)
