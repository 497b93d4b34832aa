"""What an array of a saved value must be, declared as in `Annotated[Array, Shape("K")]`."""

import attrs


@attrs.frozen(init=False)
class Shape:
    """Lengths are numbers, or names that mean one length throughout a model; "..." is any more.

    Attributes:
        below: The array holds positions, from 0 up to the length of this name.
        positive: Its numbers are above 0.
        finite: Its numbers are all finite; otherwise they are only never NaN.
    """

    lengths: tuple[str | int, ...]
    below: str | None
    positive: bool
    finite: bool

    def __init__(
        self, *lengths: str | int, below: str | None = None, positive: bool = False,
        finite: bool = True,
    ) -> None:  # fmt: skip
        self.__attrs_init__(lengths, below, positive, finite)
