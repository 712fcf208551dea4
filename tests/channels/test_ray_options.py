"""The options of the 3GPP models."""

import json
import math
import subprocess
import sys
from dataclasses import asdict, fields

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimobench.channels.models.cdl import CDL
from mimobench.channels.models.tdl import TDL
from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.channels.rays.grid import Grid
from mimobench.errors import MimobenchError
from support import ROOT

KINDS = (UMa, UMi, CDL, TDL)


def refusal(action):
    with pytest.raises(MimobenchError) as caught:
        action()
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 200
    return str(caught.value)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        (UMa, {"carrier": 3.5e9}, "from 0.5 to 100 GHz"),
        (TDL, {"carrier": 0.4}, "--carrier 0.4"),
        (CDL, {"profile": "B100"}, "one of A, B, C, D, E."),
        (TDL, {"profile": "A,F"}, "unknown profile 'F'"),
        (TDL, {"profile": ["A"] * 2000}, "give 1 to 1,024"),
        (UMi, {"speed": -3}, "--speed -3"),
        (UMi, {"speed": "17:0"}, "SLOWEST:FASTEST"),
        (UMi, {"speed": "0:17:1"}, "SLOWEST:FASTEST"),
        (UMi, {"speed": "3,"}, "--speed ''"),
        (UMi, {"speed": (0, 17)}, "write '0:17' or '0,17'"),
        (TDL, {"profile": "A30,B100", "delay_spread": 30}, "leave out --delay-spread"),
        (CDL, {"delay_spread": -1}, "--delay-spread -1"),
        (UMa, {"array": "8"}, "rows x columns"),
        (UMa, {"array": "0x4"}, "rows x columns"),
        (CDL, {"array": "32x32"}, "2,048 antennas"),
        (UMa, {"polarization": "dual"}, "cross, single"),
        (UMa, {"indoor": 80}, "from 0 to 1"),
        (UMa, {"los": "always"}, "any, never"),
        (UMa, {"site_distance": 60}, "--min-distance 35"),
    ],
)
def test_a_bad_option_gets_one_line(kind, options, words):
    assert words in refusal(lambda: kind(**options))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("value", [math.nan, math.inf, -1e30, 10**400, "two\nlines", "", True, [], {}], ids=type)
def test_no_option_takes_nonsense(kind, value):
    for entry in fields(kind):
        assert entry.name.replace("_", "-") in refusal(lambda name=entry.name: kind(**{name: value}))


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: UMa(array="2x4").response(1, range(1), 8, 2), "has 16 antennas, but --rx is 8"),
        (lambda: CDL().response(1, range(1), 7, 2), "--polarization single"),
        (lambda: TDL().response(1, range(1), 4, 0), "--tx 0"),
        (lambda: TDL().response(-1, range(1), 4, 2), "--seed -1"),
        (lambda: TDL().response(1, range(-1, 1), 4, 2), "from 0"),
        (lambda: TDL().response(1, 5, 4, 2), "give a range"),
        (lambda: UMa().response(1, range(10**9), 64, 32), "fewer drops"),
        (lambda: UMa().response(1, range(1), 1024, 1, Grid(14, 3276)), "fewer antennas"),
        (lambda: Grid(symbols=0), "from 1 to 1,024"),
        (lambda: Grid(subcarriers=1.5), "whole number"),
        (lambda: Grid(spacing_hz=math.nan), "above 0"),
    ],
)
def test_a_bad_size_gets_one_line(action, words):
    assert words in refusal(action)


def test_one_model_has_one_form_however_it_is_typed():
    assert UMa(array="2X4", speed=3, carrier="28", los="Never") == UMa(
        array="2x4", speed="3.0:3", carrier=28, los="never"
    )
    assert asdict(TDL(profile=["b100", " c300"], speed=["0:56", 14.5], carrier=2)) == {
        "carrier": 2.0,
        "speed": "0:56,14.5",
        "profile": "B100,C300",
        "delay_spread": None,
    }


@given(st.lists(st.tuples(st.floats(0, 300), st.floats(0, 300)).map(sorted), min_size=1, max_size=4))
def test_speeds_are_stored_exactly(ranges):
    model = TDL(speed=",".join(f"{slowest}:{fastest}" for slowest, fastest in ranges))
    assert list(map(list, model.speeds)) == ranges


@pytest.mark.parametrize("kind", KINDS)
def test_a_completed_model_has_every_option_and_survives_json(kind):
    model = kind(speed="0:17").completed(16)
    assert None not in asdict(model).values()
    assert kind(**json.loads(json.dumps(asdict(model)))) == model == model.completed(16)


def test_the_default_array_is_the_squarest():
    assert [UMa().completed(rx).array for rx in (2, 4, 16, 32, 64, 14)] == ["1x1", "1x2", "2x4", "4x4", "4x8", "1x7"]
    assert CDL(polarization="single").completed(64).array == "8x8"


def test_captions():
    assert str(UMa(array="2x4", speed="0:17")) == "UMa (3.5 GHz, 2x4 cross-polarised, 80% indoor, 0 to 17 m/s)"
    assert str(UMi(indoor=0, los="never", mast_height=20)) == "UMi (3.5 GHz, cross-polarised, outdoor, NLOS, 20 m mast)"
    assert str(CDL(profile="D", sector=0)) == "CDL-D (3.5 GHz, cross-polarised, 300 ns, 0 degree sector)"
    assert str(TDL(profile="B100,C300", speed="0:56,14")) == "TDL-B100/C300 (3.5 GHz, 0 to 56 and 14 m/s)"


def test_the_models_are_read_without_numpy():
    code = """
import sys
from mimobench.channels.models import cdl, tdl, uma, umi
for kind in (cdl.CDL, tdl.TDL, uma.UMa, umi.UMi):
    str(kind().completed(16))
assert not {"numpy", "numba"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_the_manual_has_every_option():
    page = (ROOT / "docs/channels.md").read_text()
    flags = {"--" + entry.name.replace("_", "-") for kind in KINDS for entry in fields(kind)}
    assert [flag for flag in flags if f"| `{flag}`" not in page] == []
