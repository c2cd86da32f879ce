"""The rules of `docs/contributing.md` that keep the source easy to find one's way in."""

import ast
import inspect
import re
from collections import Counter
from pathlib import Path

import sm2ts

PACKAGE = Path(sm2ts.__file__).parent
MODULES = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def nodes(kind):
    """Each node of that kind in the source, with the path of its module."""
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, kind):
                yield path.relative_to(PACKAGE), node


def test_no_folder_has_more_than_twenty_modules():
    sizes = Counter(path.parent for path in MODULES)
    assert [folder for folder, size in sizes.items() if size > 20] == []


def test_every_module_says_what_it_does():
    assert [path for path, tree in MODULES.items() if not ast.get_docstring(tree)] == []


def test_no_class_name_is_used_twice():
    names = Counter(node.name.lstrip("_") for _, node in nodes(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_line_assigns_several_values():
    """Unpacking one value is allowed."""
    packed = [
        (path, node.lineno)
        for path, node in nodes(ast.Assign)
        if len(node.targets) > 1 or {type(node.targets[0]), type(node.value)} == {ast.Tuple}
    ]
    assert packed == []


def test_a_docstring_names_its_subject():
    opening = re.compile(r'("""|#: )(That|Those) ')
    assert [path.name for path in MODULES if opening.search(path.read_text("utf-8"))] == []


def test_public_classes_have_few_ancestors():
    for name, value in inspect.getmembers(sm2ts, inspect.isclass):
        ours = [base for base in value.__mro__[1:] if base.__module__.startswith("sm2ts")]
        assert len([base for base in ours if not base.__name__.endswith("Mixin")]) <= 5, name


def test_mixins_are_plain():
    mixins = [node for _, node in nodes(ast.ClassDef) if node.name.endswith("Mixin")]
    assert mixins
    for mixin in mixins:
        assert "__init__" not in [getattr(each, "name", None) for each in mixin.body], mixin.name


def test_no_method_is_attached_from_another_module():
    attached = [
        (path, each.lineno)
        for path, node in nodes(ast.ClassDef)
        for each in node.body
        if path.parts[0] == "models" and isinstance(each, ast.Assign)
        if isinstance(each.value, ast.Attribute) and each.value.attr == each.targets[0].id
    ]
    assert attached == []
