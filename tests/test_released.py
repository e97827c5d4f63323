"""What version 0.1.0 promised to programs and to study files.

data/released-0.1.0.json is the output of this file, run as a script with that version installed.
Never write it again: it stands for the programs and files that users have.
"""

import inspect
import json
import re
import sqlite3
import tempfile
import warnings
from contextlib import closing
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
RECORD = Path(__file__).parent / "data" / "released-0.1.0.json"
RELEASED = json.loads(RECORD.read_text("utf-8")) if __name__ != "__main__" else {}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
SETTINGS = {"BinaryRobbinsMonro": {"response": "binary", "target": 0.5}}


def parameters(name):
    """Each as "name kind default"; None for what is not called by users."""
    thing = reduce(getattr, name.split("."), br)
    if not callable(thing) or name in ("Trial", "Result", "RootWarning", "EvaluationError"):
        return None
    return [
        f"{each.name} {each.kind.name} {default_of(each)}"
        for each in inspect.signature(thing).parameters.values()
    ]


def default_of(parameter):
    if parameter.default is not parameter.empty:
        return repr(parameter.default)
    return "empty" if parameter.kind.name.startswith("VAR") else "required"


def line(x, rng):
    return x - 1 + rng.normal(0, 0.1)


def stored(name, path):
    """The method as a file names it and, for a procedure, each trial's random stream and tag."""
    if name == "AllRoots":
        br.find_all_roots(line, (0, 4), budget=1, seed=0, storage=path)
    else:
        method = getattr(br, name)(*[br.RobbinsMonro()] * (name == "Replicated"))
        study = br.Study((0.5, 4), method=method, seed=0, storage=path, **SETTINGS.get(name, {}))
        for _ in range(0 if hasattr(method, "predict") else 12):
            trial = study.ask()
            y = trial.x - 1 + trial.rng.normal(0, 0.1, trial.size)
            study.tell(trial, y > 0 if name in SETTINGS else y)
    with closing(sqlite3.connect(path)) as file:
        (settings,) = file.execute("SELECT value FROM settings").fetchone()
        asks = file.execute("SELECT stream || ' ' || tag FROM events WHERE kind = 'ask'")
        return {"method": json.loads(settings)["method"], "asks": [text for (text,) in asks]}


def holds(new, old):
    """Whether they are equal, but for keys that only `new` has."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return new == old


@pytest.mark.parametrize("name", RELEASED.get("signatures", ()))
def test_released_calls_keep_working(name):
    old, new = RELEASED["signatures"][name], parameters(name)
    if old is None:
        return  # `parameters` has found that the name exists
    # A parameter that was required may gain a default.
    required = {each.removesuffix(" required"): each for each in old if each.endswith(" required")}
    new = [required.get(" ".join(each.split()[:2]), each) for each in new]
    positional = [each for each in old if each.split()[1] in POSITIONAL]
    assert new[: len(positional)] == positional
    assert set(old) <= set(new)
    assert [each for each in new if each not in old and each.endswith(" required")] == []


@pytest.mark.parametrize(
    ("method", "names"),
    [
        (br.AdditiveErrorModel(), "root_ slope_ tau_ decay_ noise_sd_"),
        (br.LinearModel(), "root_ slope_ noise_sd_"),
        (br.ZeroMeanKriging(), "kernel_ noise_sd_"),
    ],
)
def test_released_attributes_of_fitted_models_remain(method, names):
    x = np.arange(8.0)
    surrogate = br.fit(x, x - 3 + 0.1 * np.sin(9 * x), method=method).surrogate
    assert [name for name in names.split() if not hasattr(surrogate, name)] == []


@pytest.mark.parametrize("name", RELEASED.get("files", ()))
def test_files_name_methods_and_label_trials_as_released(name, tmp_path):
    new, old = stored(name, tmp_path / "study.db"), RELEASED["files"][name]
    assert new["asks"] == old["asks"]
    assert holds(new["method"], old["method"])


def test_random_streams_keep_their_numbers():
    from bayesroot.core._method import Stream

    released = {"SIMULATOR": 0, "PROPOSAL": 1, "BELIEF": 2, "STEERING": 3}
    assert {name: Stream[name].value for name in released} == released


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    page = (Path(br.__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    names = re.findall(r"^##+ (\S+)$", page, re.MULTILINE)
    names += [f"problems.{name}" for name in br.problems.__all__ if name.isupper()]
    methods = [name for name in br.__all__ if hasattr(getattr(br, name), "_start")]
    with tempfile.TemporaryDirectory() as folder:
        files = {name: stored(name, f"{folder}/{name}.db") for name in [*methods, "AllRoots"]}
    signatures = {name: parameters(name) for name in names}
    print(json.dumps({"signatures": signatures, "files": files}, indent=1))
