"""What the counts alone show: each gene's posterior under flat priors on its coefficients, with α integrated out.

It needs no draws, and does not depend on the question: so contrasts add up, and tail areas serve as p-values.
"""
