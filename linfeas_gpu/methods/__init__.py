"""The methods that a user can name. Private: import them from `linfeas_gpu`.

Censor and Elfving's Algorithm 1 is `_cimmino`, and their Algorithm 2 is `_richardson`.
"""
