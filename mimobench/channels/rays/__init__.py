"""The channels of 3GPP TR 38.901, as sums of rays, with the same bits on every machine.

`urban` and `cdl` draw clusters, `tracing` turns clusters into rays, `tdl` draws rays that have no angles, and
`synthesis` sums rays over antennas, symbols and subcarriers. `grid`, `panel` and the tables do not import NumPy.

Frozen sets rest on every operation here and on its order. Use only + - * / and sqrt, and `elementary` for the rest.
Add with a loop or `cumsum`: `np.sum` and Python's `sum` change their method between versions.
"""
