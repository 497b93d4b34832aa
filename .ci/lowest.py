"""Print each requirement of the library and its tests, pinned to the lowest version allowed."""

import tomllib
from pathlib import Path

_TOOLS = ("parsimony", "hatchling", "import-linter", "mypy", "ruff")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in requirements:
        if not requirement.startswith(_TOOLS):
            print(requirement.replace(">=", "=="))
