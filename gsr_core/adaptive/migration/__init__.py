"""Opens the states of format versions 1 and 2, whose fields lay at fixed places.

`layouts` reads them, and `carrying` puts what they knew into today's fields.
"""
