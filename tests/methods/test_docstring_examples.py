"""Each built-in method's own docstring has its central equation, and an example that runs."""

import doctest
import inspect

import pytest

from deepblip import Method
from deepblip.benchmark.suites.building import target_class
from deepblip.benchmark.suites.catalog import Catalog


@pytest.mark.filterwarnings("error::RuntimeWarning")  # An example must not show a degenerate fit.
@pytest.mark.parametrize("name", Catalog().names("method"))
def test_a_methods_docstring_has_an_equation_and_an_example_that_runs(name):
    cls = target_class(Catalog().entry("method", name), Method, name)
    text = inspect.cleandoc(vars(cls)["__doc__"])

    _, _, after_heading = text.partition("\nEquation:\n")
    equation, _, _ = after_heading.partition("\n\n")
    assert " = " in equation, "It needs a section 'Equation:'."

    _, _, example = text.partition("\nExample:\n")
    test = doctest.DocTestParser().get_doctest(example, globs={}, name=name, filename=None, lineno=0)
    assert any(line.want for line in test.examples), "It needs a section 'Example:' that shows a result."
    assert f"deepblip.{cls.__name__}(" in example, "The example must use the method itself."

    report = []
    results = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert results.failed == 0, "".join(report)
