"""The oracle for several controls, coefficients, rates, quantities and round parts.

It takes lumped masses and data of order one. The drawn problems have a twin in other units.
"""
