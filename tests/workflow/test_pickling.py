import copy
import io
import json
import pickle
import runpy
from pathlib import Path
from types import MappingProxyType

import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import censel

MAKER = runpy.run_path(str(Path(__file__).parent / "saved" / "make_samples.py"))
FOLDERS = {version: Path(__file__).parent / "saved" / f"version{version}" for version in (1, 2, 3)}
STORED = {
    version: json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    for version, folder in FOLDERS.items()
}
EXPECTED = STORED[3]


@pytest.fixture(scope="module")
def samples():
    return {name: (fit, new) for name, fit, new in MAKER["samples"]()}


class PublicOnly(pickle.Unpickler):
    """Refuses private classes, which a later release could not move or change."""

    public_names = MappingProxyType({"censel:Fit": censel.Fit})

    def find_class(self, module, name):
        if (module, name) == ("pkgutil", "resolve_name"):
            return self.public_names.__getitem__
        makes_instance = (module, name) in (("copyreg", "_reconstructor"), ("builtins", "object"))
        assert makes_instance or module.partition(".")[0] == "numpy"
        return super().find_class(module, name)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.filterwarnings("ignore:Nobody was followed from time zero")
def test_a_round_trip_changes_nothing(samples, name):
    fit, new = samples[name]
    again = PublicOnly(io.BytesIO(pickle.dumps(fit))).load()
    value = EXPECTED[name]["value"]
    assert_equal(MAKER["results"](again, new, value), MAKER["results"](fit, new, value))
    assert_array_equal(again.residuals().rows, fit.residuals().rows)
    assert_array_equal(again.influence(), fit.influence())
    assert again.test(terms=0, n_resamples=49) == fit.test(terms=0, n_resamples=49)
    assert (repr(again), again.message) == (repr(fit), fit.message)
    assert not again.coef.flags.writeable
    assert MAKER["description"](again) == MAKER["description"](fit)
    assert_equal(MAKER["later_results"](again), MAKER["later_results"](fit))


@pytest.mark.parametrize("name", ["rounded", "counts", "weights", "clusters", "entry", "episodes"])
def test_a_round_trip_keeps_what_the_summary_says_of_the_data(samples, name):
    fit = samples[name][0]
    text = repr(pickle.loads(pickle.dumps(fit)).summary(statistic="wald"))
    assert text == repr(fit.summary(statistic="wald"))
    assert ("Times:" if name == "rounded" else "Design:") in text


def opened(version, name):
    fit = pickle.loads((FOLDERS[version] / f"{name}.pickle").read_bytes())
    case = STORED[version][name]
    assert list(fit.names) == case["names"]
    for what, found in MAKER["results"](fit, case["new"], case["value"]).items():
        assert_allclose(found, case["answers"][what], rtol=1e-6, err_msg=what)
    return fit


@pytest.mark.parametrize("name", STORED[1])
def test_fits_saved_as_version_1_still_open_and_take_their_times_as_exact(name):
    fit = opened(1, name)
    assert (fit.resolution, fit.rounding) == (0, None)
    assert len(fit.residuals()) == len(fit.influence()) == fit.n_obs
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in (2, 3) for name in STORED[v]])
@pytest.mark.filterwarnings("ignore:Nobody was followed from time zero")
def test_fits_saved_as_later_versions_still_open(version, name):
    fit, case = opened(version, name), STORED[version][name]
    assert fit.censored_at == case.get("censored_at")
    assert MAKER["description"](fit) == case["description"]
    for what, found in MAKER["later_results"](fit).items():
        assert_allclose(found, case["answers"][what], rtol=1e-6, atol=1e-12, err_msg=what)


@pytest.mark.filterwarnings("ignore::censel.CenselWarning")
def test_fits_saved_as_version_2_keep_their_intervals_also_when_saved_again():
    cases = json.loads((FOLDERS[2] / "intervals.json").read_text(encoding="utf-8"))
    for name, case in cases.items():
        fit = pickle.loads((FOLDERS[2] / f"{name}.pickle").read_bytes())
        for each in (fit, pickle.loads(pickle.dumps(fit))):
            estimate = each.estimate(case["new"], **case["question"])
            assert_allclose(estimate.value, case["value"], rtol=1e-6)
            assert_allclose(estimate.conf_int, case["conf_int"], rtol=1e-6)


def test_the_samples_are_those_of_the_current_version(samples):
    assert list(samples) == list(EXPECTED)
    assert MAKER["FOLDER"] == FOLDERS[samples["gehan"][0].__getstate__()["version"]]


def test_a_later_version_is_refused(marrow_fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(censel.Fit, "__getstate__", lambda fit: {"version": 99})
        saved = pickle.dumps(marrow_fit)
    with pytest.raises(ValueError, match=r"later release.*Upgrade"):
        pickle.loads(saved)


@pytest.fixture(scope="module")
def results(draw):
    fit, wald = censel.fit(*draw(80)), {"statistic": "wald"}
    return (
        fit,
        fit.summary(**wald),
        fit.test(**wald),
        fit.profile(0, **wald),
        fit.region([0, 1], n_points=4, **wald),
        fit.compare([0, 1], [0, 0], **wald),
        fit.effect(fit.names[1], **wald),
        fit.estimate([0, 1]),
        fit.check(n_resamples=19),
        fit.residuals(),
    )


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_results_can_be_pickled_too_and_name_their_public_place(results, protocol):
    for result in results:
        saved = pickle.dumps(result, protocol)
        assert f"censel:{type(result).__name__}".encode() in saved
        assert b"censel._results" not in saved
        again = pickle.loads(saved)
        assert type(again) is type(result)
        assert repr(again) == repr(result)


def test_simulation_designs_name_their_public_place_too():
    for collection in (censel.simulate.DESIGNS, censel.simulate.SCENARIOS):
        design = next(iter(collection.values()))
        saved = pickle.dumps(design)
        assert f"censel.simulate:{type(design).__name__}".encode() in saved
        assert repr(pickle.loads(saved)) == repr(design)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_results_can_be_copied(results, duplicate):
    for result in results:
        assert type(duplicate(result)) is type(result)
        assert repr(duplicate(result)) == repr(result)
