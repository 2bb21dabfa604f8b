"""Does the random system do what its fluid model says? `simulating.simulate` is the way in."""
