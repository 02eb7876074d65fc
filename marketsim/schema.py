"""What all input records share, and the largest inputs that marketsim accepts."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic._internal._model_construction import ModelMetaclass

from marketsim.validation import as_input_error

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Phases = Literal["", "a", "b", "c", "ab", "ac", "bc", "abc"]

MAX_FILE_MB = 200
MAX_ROWS = 2_000_000
MAX_SESSIONS = 1_000_000
MAX_YAML_MB = 5
MAX_YAML_NODES = 200_000
MAX_BUSES = 20_000
MAX_STEPS = 1_500
MAX_OFFERS = 100_000
MAX_DEVICES = 2_000_000
MAX_DAYS = 3_660
MAX_STUDY_POINTS = 100_000
MAX_MAGNITUDE = 1e12


class RecordType(ModelMetaclass):
    """From Python 3.13 on, pydantic would look for the docstrings of a notebook's class in the wrong file."""

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **options: Any) -> type:
        if not namespace.get("__module__", "").startswith("marketsim."):
            options["use_attribute_docstrings"] = False
        return super().__new__(cls, name, bases, namespace, **options)


class Record(BaseModel, metaclass=RecordType):
    """Frozen input data. The docs and the JSON Schema are made from the fields' descriptions."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **values: object) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise as_input_error(
                    error, type(self), lambda at: ".".join(map(str, (type(self).__name__, *at)))
                ) from None

        __init__.__pydantic_base_init__ = True  # nested records do not come through here, and keep their place
