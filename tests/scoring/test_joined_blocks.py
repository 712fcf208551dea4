import numpy as np
import pytest

import mimobench
from mimobench.scoring.examiner import Examiner
from support import score


@pytest.fixture(scope="module")
def thin(tmp_path_factory):
    path = tmp_path_factory.mktemp("thin") / "thin.h5"
    return mimobench.generate(output=path, rx=6, tx=5, snr="12,16", channels=1500, vectors=1, csi_snr=25, jobs=1)


@pytest.mark.parametrize("name", ["zf", "mmse", "ep", "kbest"])
def test_blocks_that_go_in_one_call_get_the_counts_of_each_alone(here, thin, name, monkeypatch):
    sizes = []
    asked = Examiner._asked
    monkeypatch.setattr(
        Examiner, "_asked", lambda self, portion, block: sizes.append(portion.channels) or asked(self, portion, block)
    )
    request = {"full": True, "fresh": True, "per_user": True, "max_vectors": 1490}
    together = score(here, name, thin, **request)
    assert max(sizes) > thin.recipe.block_channels
    monkeypatch.setattr(Examiner, "_joins_blocks", lambda self: False)
    apart = score(here, name, thin, **request)
    assert all(np.array_equal(together.counts[snr_db], apart.counts[snr_db]) for snr_db in (12, 16))
