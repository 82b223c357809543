"""What must stay as it is: old files, the public interface, and the layers of the code."""

import ast
import inspect
import shutil

import h5py
import pytest
from helpers import DATA, ROOT, cli, job

import ellipsim
from ellipsim.methods.catalogue import method_classes
from ellipsim.results.contents import FORMAT_VERSION
from ellipsim.schema import KINDS

OLD_FILES = sorted(DATA.glob("format-*.h5"))
AXES = {"i", "j", "site", "other_site"}


def test_every_format_version_has_a_sample():
    assert {int(path.stem.split("-")[1]) for path in OLD_FILES} == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize(("lags", "batch"), [(1600, 2048), (1601, 1024), (3200, 1024), (6401, 256)])
def test_the_default_batch_is_that_of_the_first_release(lags, batch):
    """With another, a run that it began could not be continued."""
    times = {"task__t_max": lags / 100, "task__interval": 0.01, "task__time_average": 1.0}
    assert job(**times).config.run.batch == batch


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: path.stem)
def test_old_files_open_whole_and_continue(path, small):
    result = ellipsim.load(path)
    with h5py.File(path) as file:
        assert set(result.keys()) == set(file) - {"statistics", "solution", *AXES}
        for name in result.keys():  # noqa: SIM118 (a result is not a dict)
            assert result[name] == pytest.approx(file[name][()], rel=1e-10, abs=1e-14)
    cli("analyze", path)
    cli("plot", path)
    small.write_text(result.deck)
    shutil.copy(path, "old.h5")
    shutil.copy(DATA / "j.dat", ".")
    longer = ellipsim.run(small, "old.h5", overrides={"run.trajectories": 200}, workers=1)
    assert longer.complete
    assert longer.trajectories == (200 if result.trajectories else 0)


def test_public_interface():
    assert sorted(ellipsim.__all__) == [
        "EllipsimError",
        "InputError",
        "Result",
        "RunError",
        "__version__",
        "load",
        "run",
        "table",
    ]
    assert list(inspect.signature(ellipsim.run).parameters) == [
        "deck",
        "output",
        "overrides",
        "workers",
        "backend",
        "overwrite",
    ]
    members = {name for name in vars(ellipsim.Result) if not name.startswith("_")}
    assert members == {
        "analyze",
        "complete",
        "config",
        "deck",
        "keys",
        "seed",
        "to_xarray",
        "trajectories",
    }


LAYERS = [
    "models",
    "starts",
    "exact",
    "datafiles",
    "schema",
    "methods",
    "engine",
    "results",
    "tasks",
]
LAYERS += ["excitons", "analysis", "runner", "deck", "assembly", "figures", "cli"]
HOMES = {
    "pydantic": "deck",
    "sympy": "deck assembly",
    "h5py": "results",
    "matplotlib": "figures",
}
HOMES |= {
    "typer": "cli",
    "rich": "cli",
    "numba": "engine",
    "llvmlite": "engine",
    "qutip": "exact",
    "mpi4py": "runner",
}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_earlier_ones_and_its_own_libraries(layer):
    for path in (ROOT / "ellipsim" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                first, second, *_ = [
                    *(getattr(node, "module", None) or node.names[0].name).split("."),
                    "",
                ]
                assert layer in HOMES.get(first, layer).split(), path
                assert first != "ellipsim" or second not in LAYERS[LAYERS.index(layer) + 1 :], path
            elif isinstance(node, ast.Name) and layer not in ("cli", "runner"):
                assert node.id != "print", path


def test_every_method_of_the_schema_has_a_class_that_declares_its_tasks():
    assert set(method_classes()) == set(KINDS["method"])
    for cls in method_classes().values():
        assert cls.tasks == set(KINDS["task"]) or (
            cls.limitation and cls.tasks < set(KINDS["task"])
        )
