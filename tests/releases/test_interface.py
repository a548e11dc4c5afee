"""A program written against a release keeps working."""

import copy
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

from benchmarks.servers import KOVAN, environment
from tests.releases.record import interface
from tests.releases.recorded import RELEASES, document
from tests.releases.schemas import Comparison


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_in_the_api_is_removed_narrowed_or_newly_required(release, embedded):
    today = embedded.http.get("/openapi.json").json()
    assert list(Comparison(document(release, "openapi"), today).breaks()) == []


@pytest.mark.parametrize(
    ("place", "change", "found"),
    [
        ("paths|/v1/jobs/{id}", {"delete": None}, "is gone"),
        ("paths|/v1/jobs|get", {"operationId": "jobs"}, "renamed"),
        ("paths|/v1/jobs|get", {"parameters": []}, "tag is gone"),
        ("components|schemas|Best", {"properties": {}}, "Best.value is gone"),
        ("components|schemas|JobSpec", {"required": ["problem", "seed"]}, "seed is newly required"),
        ("components|schemas|Ask|properties|count", {"maximum": 10}, "tighter maximum"),
        ("components|schemas|Job|properties|status", {"enum": ["queued"]}, "fewer values"),
        ("components|schemas|Job|properties|status", {"enum": ["paused"]}, "gains ['paused']"),
        ("components|schemas|Job|properties", {"stop_reason": {}}, "stop_reason gains"),
        ("components|schemas|Result|properties", {"value": {"type": "number"}}, "no longer null"),
    ],
)
def test_the_comparison_notices_each_kind_of_break(place, change, found):
    old = document(RELEASES[0], "openapi")
    new = copy.deepcopy(old)
    reduce(dict.get, place.split("|"), new).update(change)
    assert found in "\n".join(Comparison(old, new).breaks())


@pytest.mark.parametrize("release", RELEASES)
def test_functions_classes_flags_and_settings_remain(release):
    old, new = document(release, "interface"), interface()
    assert set(old["settings"]) <= set(new["settings"])
    for kind in ("classes", "commands"):
        for name, parts in old[kind].items():
            assert set(parts) <= set(new[kind][name]), name
    for name, before in old["functions"].items():
        now = {each["name"]: each | {"place": i} for i, each in enumerate(new["functions"][name])}
        for place, parameter in enumerate(before):
            same = now.pop(parameter["name"])
            assert same["required"] <= parameter["required"], (name, parameter)
            if parameter["kind"] == "POSITIONAL_OR_KEYWORD":
                assert (same["kind"], same["place"]) == (parameter["kind"], place), name
        assert not any(each["required"] and "VAR" not in each["kind"] for each in now.values())


@pytest.mark.parametrize("release", RELEASES)
def test_a_program_from_the_manual_runs(release, embedded, tmp_path):
    program = Path(__file__).with_name(release) / "program.py"
    env = environment({"database_url": f"sqlite:///{tmp_path / 'kovan.db'}"})
    command = [sys.executable, program, embedded.url, KOVAN]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
