"""A partition, as a model states it."""

from dataclasses import dataclass

import numpy as np

from hindstep._model.symbolic import ONE, Expr


@dataclass(frozen=True, eq=False)
class Partition:
    """On the second side of some facets, a field is `ratio` times what it is on the first.

    What leaves one side enters the other.

    Attributes:
        field: The index of the field, whose space is cut along the facets.
        facets: This rank's facets, as `two_sided` gives them.
        ratio: An expression in position, time and the fields, which is evaluated on the first side.
        name: What a message calls it.
    """

    field: int
    facets: np.ndarray
    ratio: Expr
    name: str

    @property
    def is_continuous(self) -> bool:
        """Whether the two sides are in perfect contact, and only have dofs of their own."""
        return self.ratio is ONE
