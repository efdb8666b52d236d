"""The grades of accuracy that an answer can have.

The error of an answer is the worst violation of any optimality condition, as a share of the size
of that condition's own terms; see `OptimalityConditions.error`.
"""

EXACT = 1e-13  # what sharpening aims for: rounding error
SHARP = 1e-10  # what it accepts, since costs that nearly tie can keep it from EXACT
ACCURATE = 1e-8  # what an interior-point solver reaches; enough for a large program
USABLE = 1e-6  # the last resort; the certificate then shows what such an answer is worth
ROUGH = 1e-3  # a caller who allows this much also allows a few line limits to be broken
