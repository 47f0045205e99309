import ast
import re
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "service" / "spanseek"
LAYERS = [
    {"native"},
    {"geometry"},
    {"features"},
    {"model", "regression", "encoders"},
    {"index", "readers"},
    {"search", "learn"},
    {"analysis", "backends"},
    {"engine"},
    {"api", "console"},
    {"cli"},
]


def test_each_layer_imports_only_the_layers_below_it():
    height = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in PACKAGE.glob("*/**/*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("spanseek."):
                other = node.module.split(".")[1]
                assert other == own or height[other] < height[own], f"{path} imports {other}"


def imports(pattern):
    for path in PACKAGE.glob(pattern):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_engine_knows_no_backend_and_no_backend_knows_another():
    assert not [name for name in imports("engine/*.py") if "backends" in name]
    assert not [name for name in imports("backends/milvus/*.py") if "backends.local" in name]


def test_the_service_imports_no_private_module_of_the_sdk():
    assert not [name for name in imports("**/*.py") if re.match(r"spanseek_client\._[a-z]", name)]


def test_storage_knows_neither_indexes_nor_followers():
    def beyond(package, *allowed):
        names = imports(f"backends/local/{package}/*.py")
        own = [name.split(".")[3] for name in names if "backends.local" in name]
        return set(own) - {package, *allowed}

    assert not beyond("storage")
    assert not beyond("indexes", "storage")
