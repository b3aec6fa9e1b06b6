"""Formulas: from text to terms, to a design of numbers, to a model, to its draws."""
