"""Print digests of small draws of the 3GPP models, which must be the same on every processor. It needs no PyTorch."""

import hashlib

from mimobench.channels.models.cdl import CDL
from mimobench.channels.models.tdl import TDL
from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.channels.rays.grid import Grid

GRID = Grid(symbols=3, subcarriers=5, symbol_seconds=2.5e-4, spacing_hz=360e3)
# A model, its antennas and its users. Together they reach every table.
CASES = {
    "uma": (UMa(speed="0:17", indoor=0.4, site_distance=200), 12, 4),
    "uma-nlos": (UMa(polarization="single", carrier=28, indoor=0, los="never", handset="upright"), 18, 1),
    "uma-raised": (UMa(carrier=7, indoor=0.5, user_height=20, tilt=-3, speed="3,20:30"), 2, 3),
    "umi": (UMi(speed="0:33", indoor=0.4, carrier=6.5), 4, 4),
    "umi-low": (UMi(carrier=0.8, indoor=0, polarization="single"), 3, 2),
    "cdl": (CDL(profile="A,B,C,D,E", speed="1:9", delay_spread=120), 8, 5),
    "tdl": (TDL(profile="A,B,C,D,E,A30,B100,C300", speed="0:56,14", carrier=2.14), 2, 8),
}


def digests():
    """Of each case's narrowband matrices, and of another stream on a grid."""
    found = {}
    for name, (model, rx, tx) in CASES.items():
        draws = model.response(11, range(2), rx, tx), model.response(2**62 + 5, range(70, 71), rx, tx, GRID, stream=1)
        found[name] = hashlib.sha256(b"".join(H.astype("<c8").tobytes() for H in draws)).hexdigest()[:16]
    return found


if __name__ == "__main__":
    for name, digest in digests().items():
        print(name, digest)
