"""The rules of docs/architecture.md, checked on the source without running it."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
# A layer imports only from those after it.
LAYERS = (
    "cli", "design.running", "design", "plots", "checks", "procedures", "surrogates", "roots",
    "posterior", "storage", "problems", "core",
)  # fmt: skip
HOOKS = set(re.findall(r"^\| `\w+\.(_\w+)` \|", PAGE, re.MULTILINE))
# Of other libraries: NamedTuple's public methods, and two that have no public equivalent.
FOREIGN = {"_replace", "_fields", "_asdict", "_max_workers"}

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "bayesroot").rglob("*.py"))
}
TREES = {module: ast.parse(path.read_text("utf-8")) for module, path in FILES.items()}
NODES = (node for tree in TREES.values() for node in tree.body)
CLASSES = {node.name: node for node in NODES if isinstance(node, ast.ClassDef)}


def folder_of(module):
    return module if FILES[module].stem == "__init__" else module.rpartition(".")[0]


def is_call(node, *names):
    """Whether this calls a function or a method with one of these names."""
    return isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in names


def imports(tree, folder):
    """Our modules that the code imports: anywhere in it, for annotations, or by `import_module`."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), folder)
            members = (f"{source}.{alias.name}" for alias in node.names)
            found |= {member if member in FILES else source for member in members}
        elif is_call(node, "import_module", "__import__"):
            found.add(resolve_name(ast.literal_eval(node.args[0]), folder))
    return found & FILES.keys()


def private_uses(tree):
    """(line, name) of each private attribute used that the class neither has nor inherits."""

    def names_of(cls):
        for base in map(ast.unparse, cls.bases):
            if base in CLASSES and CLASSES[base] is not cls:
                yield from names_of(CLASSES[base])
        for node in ast.walk(cls):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("self", "cls"):
                yield node.attr
            elif isinstance(node, ast.FunctionDef):
                yield node.name
            elif isinstance(node, ast.AnnAssign):
                yield ast.unparse(node.target)

    def visit(node, own):
        if isinstance(node, ast.ClassDef):
            own = set(names_of(node))
        name = ""
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "super()":
            name = node.attr
        elif is_call(node, "getattr", "hasattr", "setattr") and ast.unparse(node.args[0]) != "self":
            name = getattr(node.args[1], "value", "")
        if re.fullmatch(r"_\w*[^\W_]", str(name)) and name not in own:
            yield node.lineno, name
        for child in ast.iter_child_nodes(node):
            yield from visit(child, own)

    return list(visit(tree, set()))


IMPORTS = {module: imports(tree, folder_of(module)) for module, tree in TREES.items()}


def test_imports_run_down_the_layers():
    def depth(module):
        parts = module.split(".")
        if module == "bayesroot":  # it exports every layer but the command
            return LAYERS.index("cli") + 0.5
        if parts[1] == "__main__":
            return -1
        inner = ".".join(parts[1:3])
        return LAYERS.index(inner if inner in LAYERS else parts[1])

    assert [(a, b) for a in IMPORTS for b in IMPORTS[a] if depth(b) < depth(a)] == []


def test_the_page_lists_the_layers_in_order():
    present = [layer.replace(".", "/") for layer in LAYERS if f"bayesroot.{layer}" in FILES]
    assert re.findall(r"^\| `([\w/]+)/` \|", PAGE, re.MULTILINE) == present


def test_no_modules_import_each_other_in_a_circle():
    try:
        graphlib.TopologicalSorter(IMPORTS).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_private_attributes_are_used_only_by_their_class_or_as_listed_hooks():
    uses = [(module, *use) for module, tree in TREES.items() for use in private_uses(tree)]
    assert [use for use in uses if use[2] not in HOOKS | FOREIGN] == []
    assert HOOKS - {name for *_, name in uses} == set()


@pytest.mark.parametrize(
    "code",
    [
        "import bayesroot.design._study",
        "def late():\n    from ..design._study import Study",
        "if TYPE_CHECKING:\n    from bayesroot.design import _study",
        "importlib.import_module('bayesroot.design._study')",
    ],
)
def test_every_way_of_importing_is_seen(code):
    assert imports(ast.parse(code), "bayesroot.core") == {"bayesroot.design._study"}


def test_every_way_of_using_a_private_attribute_is_seen():
    code = """
class Own:
    def same(self, other):
        return self._x == other._x and self.part._y and other.__dict__ and other.root_
a._x, getattr(a, "_z", None)
"""
    assert private_uses(ast.parse(code)) == [(4, "_y"), (5, "_x"), (5, "_z")]
