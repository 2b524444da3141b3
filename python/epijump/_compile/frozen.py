"""FROZEN: do not tune. These decide the numbers that "direct" and "next-reaction" give for a seed.

So does the order in which the compiler multiplies a rate's factors. See cpp/frozen/constants.hpp.
"""

# With few patches, explicit rows waste fewer candidates than the table that all rows share.
FEWEST_FOR_SHARED_ROW = 17
# A product is split into at most this many factors.
MOST_FACTORS = 32
# A lower bound goes at most this many times as far below zero as the upper bound is above.
DEEPEST_BOUND = 1000
