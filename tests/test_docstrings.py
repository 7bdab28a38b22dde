"""The examples in the docstrings run, and print what they show."""

import ast
import doctest

import pytest

from tests.test_docs import ROOT, name, namespace, read

SOURCES = [path for path in sorted((ROOT / "jaxruin").rglob("*.py")) if b">>>" in path.read_bytes()]


@pytest.mark.parametrize("source", SOURCES, ids=name)
def test_docstring_examples(source):
    runner, report = doctest.DocTestRunner(verbose=False), []
    for node in ast.walk(ast.parse(read(source))):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and ">>>" in node.value:
            example = doctest.DocTestParser().get_doctest(
                node.value, namespace(), name(source), str(source), node.lineno - 1
            )
            runner.run(example, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)
