import dataclasses
import importlib
import inspect
import re
import shutil
from pathlib import Path

import censel


def test_the_array_path_loads_nothing_heavy(run_python):
    code = """
    import censel, censel.plots
    heavy = {"pandas", "matplotlib", "sklearn", "scipy.stats", "formulaic"}
    print(sorted(heavy & set(sys.modules)))
    data = censel.datasets.load_freireich()
    fit = censel.fit(data["treated"], data["weeks"], data["event"])
    str(fit.summary()), fit.predict([0, 1]), fit.residuals(), fit.profile(0)
    print(sorted(heavy & set(sys.modules)))
    """
    assert run_python(code) == ["[]", "[]"]


def test_the_first_example_needs_no_extra(run_python):
    code = f"""
    import runpy
    extras = ["pandas", "polars", "pyarrow", "matplotlib", "sklearn", "formulaic"]
    sys.modules.update(dict.fromkeys(extras))
    runpy.run_path({str(Path(__file__).parents[2] / "examples" / "stanford.py")!r})
    """
    assert run_python(code).count("Converged: yes") == 2


def test_a_missing_extra_names_its_install_command(run_python):
    code = """
    sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "sklearn", "formulaic"]))
    import censel
    data = censel.datasets.load_freireich()
    fit = censel.fit("treated", "weeks", "event", data=data)
    for feature in (
        lambda: censel.fit("Surv(weeks, event) ~ treated", data=data),
        lambda: censel.sklearn,
        lambda: fit.residuals().to_pandas(),
        lambda: censel.plots.forest(fit),
        lambda: censel.plots.survival(fit, [0, 1]),
        lambda: fit.residuals().plot(),
        lambda: fit.profile(0).plot(),
    ):
        try:
            feature()
        except ImportError as error:
            print(error)
    """
    commands = ['".[formula]"', '".[sklearn]"', "pandas", *['".[plot]"'] * 4]
    for message, command in zip(run_python(code), commands, strict=True):
        assert f"`pip install {command}`" in message


def test_an_unbuilt_source_tree_says_what_to_do(run_python, tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(censel.__file__).parent, tmp_path / "censel", ignore=built)
    code = f"""
    sys.path.insert(0, {str(tmp_path)!r})
    # An editable install has a finder that would supply the kernels from the real clone.
    sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in repr(f).lower()]
    try:
        import censel
    except ImportError as error:
        print(error)
    """
    (message,) = run_python(code)
    assert "not compiled" in message
    assert "`pip install -e .`" in message


def test_the_public_names():
    assert censel.plots.__all__ == ["forest", "survival"]
    assert censel.sklearn.__all__ == ["CensoredRegressor"]
    assert censel.fit.__module__ == "censel"


def public_classes_and_functions():
    for submodule in ("", ".datasets", ".plots", ".simulate", ".sklearn"):
        module = importlib.import_module(f"censel{submodule}")
        for name in module.__all__:
            if callable(getattr(module, name)):
                yield name, getattr(module, name)


def test_the_source_of_every_public_class_and_function_can_be_found():
    for name, public in public_classes_and_functions():
        keyword = "class" if inspect.isclass(public) else "def"
        assert f"{keyword} {name}" in inspect.getsource(public)


def test_every_public_attribute_and_argument_is_in_a_docstring():
    def check(public, names):
        words = re.findall(r"\w+", public.__doc__)
        assert not [name for name in names if name not in words and name[0] != "_"], public

    def arguments(function):
        return set(inspect.signature(function).parameters) - {"self"}

    for _, public in public_classes_and_functions():
        if inspect.isfunction(public):
            check(public, arguments(public))
            continue
        if dataclasses.is_dataclass(public):
            check(public, [field.name for field in dataclasses.fields(public)])
        for name, method in inspect.getmembers(public, inspect.isfunction):
            if name[0] != "_" and method.__module__.startswith("censel"):
                check(method, arguments(method))
