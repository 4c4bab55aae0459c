"""An entry of the config's `networks`, and the `subot analyze` command that it stands for."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from subot.study.strict import Section


def _as_typed(given: Any) -> Any:
    """One value or several, as the command line would have them. `{year: 2020}` is `year=2020`."""
    if isinstance(given, dict):
        return [f"{key}={value}" for key, values in given.items() for value in _as_typed(values)]
    values = given if isinstance(given, list) else [given]
    if any(isinstance(value, bool) for value in values):
        raise ValueError("put quotes round a word that YAML takes for true or false, such as NO")
    return [value if isinstance(value, dict | list) else str(value) for value in values]


Values = Annotated[list[str], BeforeValidator(_as_typed)]


class Network(Section):
    """Each key but `flows` is the flag of that name."""

    flows: str
    cost: str | None = None
    cost_column: str | None = Field(None, coerce_numbers_to_str=True)
    coordinates: Values | None = Field(None, max_length=2)
    metric: Literal["great-circle", "euclidean", "difference"] | None = None
    model: Literal["auto", "paper", "gravity"] | None = None
    shape: Literal["auto", "linear", "log", "learnt"] | None = None
    covariate: Values | None = None
    correction: Literal["bh", "bonferroni"] | None = None
    alpha: float | None = Field(None, gt=0, lt=1)
    seed: NonNegativeInt | None = None
    columns: Values | None = None
    sheet: Values | None = None
    where: Values | None = None
    layout: Values | None = None
    decimal: Values | None = None
    encoding: Values | None = None
    as_zero: Values | None = None
    as_unknown: Values | None = None
    no_self_links: bool = False
    only_listed: bool = False
    count_rows: bool = False
    sum_over: Values | None = None
    drop_unknown: bool = False
    drop: Values | None = None
    keep: Values | None = None
    labels: Literal["exact", "loose"] | None = None
    mirror: bool | None = None
    average_costs: bool = False

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        count = sum(map(bool, (self.cost, self.cost_column, self.coordinates)))
        if count != 1 and (count or self.metric != "difference"):
            raise ValueError("give exactly one of cost, cost_column and coordinates")
        return self

    def files(self) -> list[str]:
        covariates = [name for name in self.covariate or [] if Path(name).is_file()]
        paths = self.flows, self.cost, *(self.coordinates or []), *covariates
        return [path for path in paths if path]

    def arguments(self) -> list[str]:
        flags = []
        for key, given in self.model_dump(exclude={"flows"}, exclude_defaults=True).items():
            name = key.replace("_", "-")
            if isinstance(given, bool):
                flags.append(f"--{name}" if given else f"--no-{name}")
            else:
                flags += [f"--{name}={value}" for value in _as_typed(given)]
        return [*flags, "--", self.flows]
