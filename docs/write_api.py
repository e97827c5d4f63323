"""Write api.md from the docstrings: `python docs/write_api.py`. A test keeps the two in step."""

import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bayesroot as br

PAGE = Path(__file__).with_name("api.md")
_FIRST = [
    "find_root",
    "fit",
    "Study",
    "Trial",
    "Result",
    "find_cheapest",
    "CheapestResult",
    "find_all_roots",
    "compare",
]
_FIRST += ["find_root_curve", "fit_root_curve", "RootCurve"]
_MADE_FOR_YOU = {
    "CheapestResult",
    "Trial",
    "Result",
    "RootCurve",
    "RootWarning",
    "EvaluationError",
    "CommandError",
}
# Their methods belong to scikit-learn's kernel interface, or are internal.
_NO_MEMBERS = {"Binary", "PinnedKernel"}


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    return str(inspect.Signature(bare))


def _as_markdown(docstring: str) -> str:
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    blocks = [summary.strip()]
    for title, body in zip(parts[::2], map(str.strip, parts[1::2]), strict=True):
        if title == "Examples":
            blocks.append(f"```pycon\n{body}\n```")
        elif title in ("Parameters", "Attributes", "Returns", "Raises"):
            entries = (entry.partition("\n") for entry in re.split(r"\n+(?=\S)", body))
            items = [f"- `{head}` {' '.join(text.split())}".strip() for head, _, text in entries]
            blocks += [f"**{title}**", "\n".join(items)]
        else:
            blocks += [f"**{title}**", body]
    return "\n\n".join(blocks)


def _members(cls: type) -> Iterator[tuple[str, Any]]:
    seen = set()
    for base in cls.__mro__:
        if base.__module__.startswith("bayesroot"):
            for name, member in vars(base).items():
                kinds = (property, functools.cached_property, classmethod)
                ours = inspect.isfunction(member) or isinstance(member, kinds)
                wrapped = getattr(member, "__wrapped__", member)
                if ours and name[0] != "_" and name not in seen and wrapped.__doc__:
                    seen.add(name)
                    yield name, getattr(cls, name)


def _entry(name: str, thing: Any, depth: int) -> Iterator[str]:
    yield f"{'#' * depth} {name}"
    if callable(thing) and name not in _MADE_FOR_YOU:
        yield f"    {name}{_signature(thing)}"
    yield _as_markdown(inspect.cleandoc(thing.__doc__))
    if inspect.isclass(thing) and name not in _NO_MEMBERS:
        for member_name, member in _members(thing):
            yield from _entry(f"{name}.{member_name}", member, depth + 1)


def reference() -> str:
    blocks = ["# API reference", "Generated from the docstrings by `python docs/write_api.py`."]
    names = _FIRST + sorted(set(br.__all__) - {*_FIRST, "problems"})
    things = {name: getattr(br, name) for name in names}
    for prefix, module in (("problems", br.problems), ("plots", br.plots)):
        public = {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
        things |= {prefix: module} | {name: each for name, each in public.items() if callable(each)}
    for name, thing in things.items():
        blocks += _entry(name, thing, 2)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
