"""Each model-based detector against its own plain form in double precision, where single precision is strained."""

import numpy as np
import pytest
import torch

from mimobench import load_detector
from mimobench.detectors.classical.common import in_double
from mimobench.signal.qam import Qam
from support import decide, draw, scenario_for

MODEL_BASED = [
    *("zf", "mmse", "vblast", "mmse-sic", "mmse-pic", "admin", "amp", "lama", "oamp", "ep", "ep-robust", "kbest"),
    *("list-ep", "ml", "map", "gamp", "ep-adc", "oampnet[weights=oampnet-rayleigh-qam16]"),
]
CHANNELS = {
    "ill-conditioned": {"rx": 8, "tx": 8, "channel": "correlated", "rho": 0.99},
    "overloaded": {"rx": 2, "tx": 4},
    "path loss": {"rx": 8, "tx": 4, "power_spread_db": 60},
}


@pytest.mark.parametrize("name", MODEL_BASED)
@pytest.mark.parametrize("case", CHANNELS)
def test_as_good_as_in_double_precision_up_to_120_db(name, case):
    order, exact = 16 if name.startswith("oampnet") else 4, load_detector(name)
    for snr_db, vectors in ((40, 1), (60, 4), (80, 4), (100, 1), (120, 4)):
        obs, sent = draw(snr_db, 48, vectors, qam=order, **CHANNELS[case])
        if reason := exact.decline(scenario_for(obs)):
            assert "antennas" in reason
            return
        exact.kernel = False
        exact.prepare(scenario_for(obs))
        with torch.no_grad():
            answer = exact.detect(in_double(obs))
        precise = Qam(order).nearest(np.asarray(getattr(answer, "estimates", answer)))
        # A diverging iteration decides otherwise at each rounding, so the two are compared by their errors.
        loss = (decide(name, obs) != sent).sum((1, 2)) - (precise != sent).sum((1, 2))
        assert loss.mean() <= 3.5 * loss.std() / np.sqrt(len(loss)) + 0.03, snr_db


@pytest.mark.parametrize(
    ("fields", "snr_db", "most"),
    [(CHANNELS["ill-conditioned"], 80, 0), (CHANNELS["overloaded"], 100, 0.4)],
)
def test_oamp_at_very_high_snr(fields, snr_db, most):
    obs, sent = draw(snr_db, 256, 16, qam=4, **fields)
    assert (decide("oamp", obs) != sent).mean() <= most
