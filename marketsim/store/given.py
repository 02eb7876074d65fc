"""What a result was made from: copies under given/, and a form in which two such inputs can be compared."""

import copy
import re
from collections.abc import Mapping
from typing import Any

import yaml

from marketsim.inputs.loading import Loaded
from marketsim.inputs.tables.text import files_in, read_bytes
from marketsim.scenario.files import Attachment, File
from marketsim.scenario.overrides import file_places
from marketsim.scenario.scenario import Scenario
from marketsim.scenario.schema import ScenarioKeys


def as_yaml(data: Any) -> str:
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True)


def copy_files(files: Mapping[str, File]) -> tuple[dict[str, str | bytes], dict[str, str]]:
    """The contents by their place in the results, and each file's new name by its old one."""
    contents, names = dict[str, str | bytes](), dict[str, str]()
    for written, file in files.items():
        name = (
            re.sub(r"\W+", "_", file.name).strip("_") + file.suffix
            if isinstance(file, Attachment)
            else file.resolve().name
        )
        while name.casefold() in map(str.casefold, (*names.values(), "scenario.yaml", "study.yaml", "case.yaml")):
            name = f"_{name}"
        names[written] = name
        for part in files_in(file):
            contents[f"given/{name}" if part is file else f"given/{name}/{part.name}"] = read_bytes(part)
    return contents, names


def scenario_keys(scenario: Scenario, names: Mapping[str, str]) -> dict[str, Any]:
    data = copy.deepcopy(scenario.document.data) | {"name": scenario.name}
    for node, key, _ in file_places(data):
        node[key] = names.get(node[key], node[key])
    return data


def given_files(loaded: Loaded) -> dict[str, str | bytes]:
    contents, names = copy_files(loaded.files)
    return contents | {"given/scenario.yaml": as_yaml(scenario_keys(loaded.scenario, names))}


def describe(loaded: Loaded) -> dict[str, Any]:
    """With the clearing's settings as the grid completes them."""
    keys = loaded.scenario.resolved.model_copy(update={"clearing": loaded.setup.settings})
    return {"scenario": keys.model_dump(mode="json"), "files": loaded.hashes}


def comparable(inputs: dict[str, Any]) -> dict[str, Any]:
    """Keys that were added since take their defaults. A file counts by its content, wherever it lies."""
    keys = ScenarioKeys.model_validate(inputs["scenario"]).model_dump(
        mode="json", exclude={"name", "description", "plan"}
    )
    files = {}
    for node, key, location in file_places(keys):
        files[".".join(map(str, location))] = inputs["files"].get(node[key])
        node[key] = "a file"
    return inputs | {"scenario": keys, "files": files}
