"""The rules of the source's layout that import-linter cannot express."""

import ast

from samples import ROOT

SOURCE = ROOT / "src/dynsim"


def test_every_package_is_small_and_says_what_belongs_in_it():
    packages = {file.parent: ast.parse(file.read_text("utf-8")) for file in SOURCE.rglob("__init__.py")}
    assert len(packages) > 40
    assert [folder.name for folder, tree in packages.items() if not ast.get_docstring(tree)] == []
    assert [folder.name for folder in packages if len(list(folder.glob("[!_]*.py"))) > 16] == []


def test_only_the_engine_touches_its_workspace():
    touching = {
        file.relative_to(SOURCE).parts[0]
        for file in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr == "w"
    }
    assert touching == {"engine"}
