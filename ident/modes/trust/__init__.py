"""How far each reported mode can be relied on.

`existence` weighs each component of a fit against dropping it. `doubts` then holds the reported
modes against the record itself, whichever analysis found them. Start at `doubts.judged`.
`notices` puts warnings in order of importance.
"""
