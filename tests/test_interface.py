"""A program written against a release keeps working."""

import json

import pytest
from interface import declared, written

from support import FIXTURES

RELEASES = sorted(FIXTURES.glob("interface-*.json"))
# CHANGELOG.md has these.
NEW_DEFAULTS = {"import_bank": ("subcarrier", "snapshot", "normalize")}


@pytest.fixture(scope="module")
def now():
    return json.loads(json.dumps(declared()))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def then(request):
    return json.loads(request.param.read_text())


def test_every_call_still_binds(then, now):
    def positional(arguments):
        return [name for name, kind, _ in arguments if kind == "POSITIONAL_OR_KEYWORD"]

    def required(arguments):
        return {name for name, kind, needed in arguments if needed and not kind.startswith("VAR_")}

    for name, old in then["arguments"].items():
        new = now["arguments"][name]
        assert positional(new)[: len(positional(old))] == positional(old), name
        assert {entry[0] for entry in old} <= {entry[0] for entry in new}, name
        assert required(new) <= required(old), name
        kept = {key: value for key, value in then["defaults"][name].items() if key not in NEW_DEFAULTS.get(name, ())}
        assert kept.items() <= now["defaults"][name].items(), name


def test_every_name_member_flag_and_weights_name_remains(then, now):
    for part in ("members", "flags"):
        lost = {name: set(old) - set(now[part][name]) for name, old in then[part].items()}
        assert {name: names for name, names in lost.items() if names} == {}
    assert set(then["names"]) <= set(now["names"])
    assert set(then["weights"]) <= set(now["weights"])


def test_every_frozen_set_and_bank_keeps_its_digest(then, now):
    assert then["datasets"].items() <= now["datasets"].items()
    assert then["banks"].items() <= now["banks"].items()


@pytest.mark.slow
def test_every_json_key_and_column_is_still_written(tmp_path):
    keys = written(tmp_path)
    for release in RELEASES:
        lost = {name: set(old) - set(keys[name]) for name, old in json.loads(release.read_text())["keys"].items()}
        assert {name: names for name, names in lost.items() if names} == {}, release.name


def test_every_detector_keeps_its_parameters_and_defaults(then, now):
    for name, defaults in then["detectors"].items():
        assert defaults.items() <= now["detectors"][name].items(), name
