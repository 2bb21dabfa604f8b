"""A basis judged and corrected with twice a float's digits."""
