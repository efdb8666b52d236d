"""The certificate, the central programs, and proofs that there is no equilibrium.

None of them feeds the loop. Internal.
"""
