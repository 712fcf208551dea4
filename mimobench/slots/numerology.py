"""What all our slots share: 30 kHz with the normal cyclic prefix, in TS 38.211, clauses 4.3 and 4.4."""

SYMBOLS = 14
SPACING_HZ = 30e3
SUBCARRIERS_PER_PRB = 12
MOST_PRBS = 273  # 100 MHz
CELL_IDENTITY = 1
