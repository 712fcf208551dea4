"""Modulation and coding schemes: TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2.

Clause 6.1.4.1 takes them for a PUSCH without transform precoding.
"""

from dataclasses import dataclass
from fractions import Fraction

from mimobench.errors import MimobenchError
from mimobench.signal.qam import Qam
from mimobench.slots.choices import is_whole_between

_LAST_INDEX = 31
# For each table and order of QAM, the target rates times 1024. The index counts through them.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        4: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        16: (340, 378, 434, 490, 553, 616, 658),
        64: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        4: (120, 193, 308, 449, 602),
        16: (378, 434, 490, 553, 616, 658),
        64: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        256: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}


@dataclass(frozen=True)
class Mcs:
    """A constellation, and the target rate of the code."""

    qam: Qam
    rate: Fraction


MCS_TABLES = {
    table: tuple(Mcs(Qam(order), Fraction(rate) / 1024) for order, rates in by_order.items() for rate in rates)
    for table, by_order in _RATES.items()
}


def look_up_mcs(index: int, table: int = 1) -> Mcs:
    """
    >>> look_up_mcs(14)
    Mcs(qam=Qam(order=16), rate=Fraction(553, 1024))
    """
    if not is_whole_between(table, 1, len(MCS_TABLES)):
        raise MimobenchError(f"--mcs-table {table} is unknown; give 1 (up to 64-QAM) or 2 (up to 256-QAM)")
    schemes = MCS_TABLES[table]
    remedy = f"give a whole number from 0 to {len(schemes) - 1}"
    if not is_whole_between(index, 0, _LAST_INDEX):
        raise MimobenchError(f"--mcs {index} is not in --mcs-table {table}; {remedy}")
    if index >= len(schemes):
        raise MimobenchError(f"--mcs {index} is reserved for retransmissions in --mcs-table {table}; {remedy}")
    return schemes[index]
