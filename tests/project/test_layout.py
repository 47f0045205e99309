import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "service" / "spanseek"
LAYERS = [
    {"native"},
    {"geometry"},
    {"features"},
    {"store", "index", "readers"},
    {"engine", "learn"},
    {"api", "console", "milvus"},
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
