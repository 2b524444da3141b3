"""Random models, independent truths for them, and comparisons of every method with those.

`case`, `formulas`, `rates`, `durations`, `plain` and `limit` import nothing from epijump.

To add a feature of models, describe it in `case`, give it its meaning in `rates` or `plain`, write
a function that draws it in `features` or `actions`, and list that in `families`. To add a method,
give it a row in `product.OPTIONS` and its comparisons rows in `checks.CHECKS`.
"""
