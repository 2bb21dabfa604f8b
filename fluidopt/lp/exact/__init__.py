"""Linear programs and equations in exact arithmetic."""
