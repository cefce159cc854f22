"""The models of modelling tools, a file for each tool. A tool is imported only by its file.

Each converter walks all that its tool would hand to a solver. It converts what it knows to be
linear, passes over what it knows to be harmless, and refuses the rest by name.
"""
