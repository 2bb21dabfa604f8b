"""Array types, and the one way that inner loops are compiled."""
