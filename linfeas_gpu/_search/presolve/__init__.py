"""Presolve: a smaller system with the same verdict, on the host. Start at `stage`.

With no objective, a reduction need only keep some solution, not the best one. Each leaves an `Undo`
that turns a solution, or a certificate, of the system after it into one of the system before. The
verdict is checked on the caller's data as ever, so a fault here costs time, not truth.
"""
