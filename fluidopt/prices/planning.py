"""The price table of a planning model: where to send each job."""

from fluidopt.prices.table import PriceTable, Random, draw, look_up, require_known, require_shares


class PlanningTable(PriceTable):
    """The saved result of a `StaticPlanning`: where to send each job."""

    def _check(self) -> None:
        for key in ("routing", "best_servers"):
            require_known((server for row in (self.data[key] or {}).values() for server in row), self.prices, key)
        require_shares(self.data["routing"] or {}, "routing")

    def best_servers(self, client: object) -> list[str]:
        """All the servers that tie for the best payoff net of price.

        Args:
            client: its label.

        Returns:
            Their labels. The list is empty where dropping the job is better.

        Raises:
            InputError: the table has no such client, or its routing was left out.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/support-desk.toml")), "prices.json")
            >>> fo.load_prices("prices.json").best_servers("outage")
            ['engineers']
        """
        return list(look_up(self._part("best_servers"), client, "client"))

    def best_server(self, client: object) -> str | None:
        """Of `best_servers`, the one that the LP uses most. Sending all jobs there can overload it, so prefer `route`.

        Args:
            client: its label.

        Returns:
            Its label, or None where dropping the job is better.

        Raises:
            InputError: the table has no such client, or its routing was left out.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/support-desk.toml")), "prices.json")
            >>> fo.load_prices("prices.json").best_server("bug")
            'engineers'
        """
        shares = look_up(self._part("routing"), client, "client")
        return max(self.best_servers(client), key=lambda server: shares.get(server, 0), default=None)

    def route(self, client: object, random: Random) -> str | None:  # type: ignore[override]
        """A server for one job, drawn from the LP's routing.

        Args:
            client: the label of the job's client.
            random: a `random.Random` or a numpy `Generator`.

        Returns:
            The server's label, or None for a job that is dropped.

        Raises:
            InputError: the table has no such client, or its routing was left out.

        Example:
            >>> import fluidopt as fo
            >>> fo.save(fo.solve(fo.load("examples/support-desk.toml")), "prices.json")
            >>> import random
            >>> fo.load_prices("prices.json").route("outage", random.Random(0))
            'engineers'
        """
        return draw(look_up(self._part("routing"), client, "client"), random)
