"""The price table of a holding queue: which job to serve first."""

import math

from fluidopt.prices.table import PriceTable, look_up


class HoldingTable(PriceTable):
    """The saved result of a `HoldingQueue`: which job to serve first."""

    def index(self, state: object) -> float:
        """The priority of a job in this state. Serve the highest first.

        Args:
            state: its label.

        Returns:
            The index, which may be infinite.

        Raises:
            InputError: the table has no such state.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/text-or-video.toml")), "prices.json")
            >>> table = fo.load_prices("prices.json")
            >>> max(["text1", "video", "red2"], key=table.index)
            'red2'
        """
        index = look_up(self.data["index"], state, "state")
        return math.inf if index is None else float(index)
