"""Utility-guided assignment, from Hsu, Xu, Lin and Bell, with the kernel that solves one slot."""
