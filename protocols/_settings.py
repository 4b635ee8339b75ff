"""The base of every adapter's settings."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

_BITS_PER_BYTE = 10  # 8N1: a start bit, eight data bits and a stop bit


class Table(BaseModel):
    """A table of the config file: frozen, and strict about keys so that a typo is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation in (int, float, int | None, float | None):
            raise ValueError(f"must be a number, not {str(value).lower()}")
        return value


class Settings(Table):
    """The keys of a device's table that belong to its adapter. Every one needs a default."""

    baud: int = Field(default=115200, gt=0)

    def wire_seconds(self, byte_count: int) -> float:
        """How long that many bytes take on the line."""
        return byte_count * _BITS_PER_BYTE / self.baud
