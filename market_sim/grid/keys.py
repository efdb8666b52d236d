"""The keys under `[grid]`."""

from typing import Annotated, Literal

from pydantic import Field

from market_sim.formats.keys import Amount, Rows, Section


class GridKeys(Section):
    case: str | None = None
    dclines: bool = False
    dataset: Literal["rts-gmlc"] | None = None
    start: str | None = None
    duration: Annotated[int, Field(ge=1)] | None = None
    buses: Rows = None
    generators: Rows = None
    lines: Rows = None
    hvdc: Rows = None
    storage: Rows = None
    limits: Rows = None
    emissions: Rows = None
    hours: Rows = None
    availability: Rows = None
    hour: Annotated[int, Field(ge=0)] | None = None
    period_hours: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    window: Annotated[float, Field(gt=0)] | None = None
    load_scale: Amount = 1.0
    limit_scale: Annotated[float, Field(gt=0)] = 1.0
    carbon_price: Amount = 0.0
