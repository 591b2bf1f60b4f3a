"""The base of every table of scenario keys, and the types of their values."""

import difflib
import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from core.units import parse_rate, parse_size, parse_time


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number")
    return value


def _write_rate(rate: float) -> float | str:
    return "unlimited" if rate == math.inf else rate


Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(ge=0, allow_inf_nan=False)]
Chance = Annotated[Number, Field(le=1)]
Size = Annotated[int, BeforeValidator(parse_size)]
Time = Annotated[float, BeforeValidator(parse_time)]
Rate = Annotated[float, BeforeValidator(parse_rate), PlainSerializer(_write_rate)]


def nearest(name: str, known: list[str]) -> str:
    """The end of a message about an unknown name: what the user probably meant."""
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


class Section(BaseModel):
    """A table of keys. Its JSON form reads back to an equal table."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {nearest(str(key), list(cls.model_fields))}")
        return table
