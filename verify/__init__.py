"""Check analytic results: by exact proof, against a catalogue of claims, and by simulation."""

from fluidopt.verify.api import assert_claim, catalogue, claim, recheck

__all__ = ["assert_claim", "catalogue", "claim", "recheck"]
