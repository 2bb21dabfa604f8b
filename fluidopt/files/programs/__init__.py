"""Linear programs in LP and MPS files.

HiGHS's own reader is not used: it drops tiny entries, takes 1e20 for infinity, and passes over damage in silence.
"""
