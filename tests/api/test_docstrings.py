"""Public docstrings have NumPy's sections, and the examples of `Fit` run."""

import doctest
import inspect
import re

import pytest

import bader_stream as bs


def public_functions():
    members = {name: getattr(bs, name) for name in bs.__all__}
    members |= {f"plots.{name}": getattr(bs.plots, name) for name in bs.plots.__all__}
    for owner in (bs.Fit, bs.Fits):
        members |= {f"{owner.__name__}.{name}": member for name, member in vars(owner).items() if name[0] != "_"}
    return {name: member for name, member in members.items() if inspect.isfunction(member)}


FUNCTIONS = public_functions()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_parameters_and_result_and_has_an_example(name):
    signature = inspect.signature(FUNCTIONS[name])
    parameters = [parameter for parameter in signature.parameters if parameter != "self"]
    _, *pieces = re.split(r"\n\n(.+)\n-{3,}\n", inspect.getdoc(FUNCTIONS[name]))
    sections = dict(zip(pieces[::2], pieces[1::2], strict=True))

    needed = {"Parameters": parameters, "Returns": signature.return_annotation is not None, "Examples": True}
    assert list(sections) == [title for title, is_needed in needed.items() if is_needed]
    described = re.findall(r"^(\w+)(?: : .+)?\n    \S", sections.get("Parameters", ""), re.MULTILINE)
    assert sorted(described) == sorted(parameters)
    assert re.search(rf">>> .*\.{name.rpartition('.')[2]}\(", sections["Examples"])


def test_the_examples_of_fit_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = bs.simulate(genes=300, replicates=3, out="data")
    fit = bs.fit(data / "counts.tsv", data / "samples.csv", reference="A", warmup=60, draws=30, report=False)
    runner = doctest.DocTestRunner(verbose=False)
    for name, method in FUNCTIONS.items():
        if name.startswith("Fit."):
            runner.run(doctest.DocTestParser().get_doctest(inspect.getdoc(method), {"fit": fit}, name, None, 0))
    assert runner.tries > 15
    assert runner.failures == 0
