"""The least holding cost and the capacity price. `analysis` is the way in."""
