"""`fit` and `predict` reach a method only through its public calls."""

import ast

# Besides the package's own names: the population's means, the saved form, and the plans of a search.
OPEN_PARTS = (
    "methods.nn.devices",
    "methods.population.",
    "methods.saving.state",
    "methods.saving.privacy",
    "methods.planning.plan_space",
)
OPEN_NAMES = {"Method", "BlipMethod", "Training", "Transformer"}


def test_own_data_knows_no_estimator_and_no_private_member(root):
    for file in (root / "benchmark/own_data").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module == "methods":
                assert {alias.name for alias in node.names} <= OPEN_NAMES, file
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("methods."):
                assert node.module.startswith(OPEN_PARTS), file
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value).endswith(
                ("method", "estimator")
            ):
                assert not node.attr.startswith("_"), file


def test_own_data_tests_for_no_method_by_its_class(root):
    method_classes = {"BlipMethod"}  # The test above keeps out every estimator's own class.
    for file in (root / "benchmark/own_data").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
                tested = {name.id for name in ast.walk(node.args[1]) if isinstance(name, ast.Name)}
                assert not tested & method_classes, file
