"""The models of modelling tools, a file for each tool. A tool is imported only by its file."""
