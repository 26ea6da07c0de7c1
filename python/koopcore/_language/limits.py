"""The limits on a model. Past one, the reader raises LimitError before it does the work."""

#: Characters of a model text, and bytes of a file.
MAX_TEXT_SIZE = 32_000_000
#: Characters of a text that has LaTeX.
MAX_LATEX_SIZE = 100_000
#: Brackets and exponents inside one another, as written.
MAX_NESTING = 50
#: Levels of sums, products, powers and functions, with abbreviations written out.
MAX_DEPTH = 120
#: Functions inside one another. The time that sympy takes can double with each.
MAX_FUNCTION_DEPTH = 8
#: Degree of one expression. A function counts as a variable.
MAX_DEGREE = 1000
#: Digits of a numerator or denominator, and the decimal exponent of any constant.
MAX_DIGITS = 1000
#: Terms of one expression, if it were multiplied out.
MAX_TERMS = 250_000
#: Names, numbers and operations of one expression, with abbreviations written out.
MAX_OPERATIONS = 2_000_000
#: Terms of the whole drift and noise, if they were multiplied out.
MAX_MODEL_TERMS = 20_000_000
#: Products of two noise coefficients in the covariance.
MAX_COVARIANCE_PRODUCTS = 2_000_000
