"""An entry of the config's `networks`, and the `subot analyze` command that it stands for."""

from typing import Self

from pydantic import model_validator

from subot.study.strict import Section


class Network(Section):
    flows: str
    cost: str | None = None
    cost_column: str | None = None
    coordinates: str | None = None
    columns: str | None = None
    no_self_links: bool = False

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        if (
            sum(source is not None for source in (self.cost, self.cost_column, self.coordinates))
            != 1
        ):
            raise ValueError("give exactly one of cost, cost_column and coordinates")
        return self

    def files(self) -> list[str]:
        return [path for path in (self.flows, self.cost, self.coordinates) if path]

    def arguments(self) -> list[str]:
        named = self.model_dump(exclude={"flows", "no_self_links"}, exclude_none=True)
        options = [f"--{key.replace('_', '-')}={value}" for key, value in named.items()]
        return [*options, *["--no-self-links"] * self.no_self_links, "--", self.flows]
