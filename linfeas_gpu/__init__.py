__version__ = "0.1.0"
from linfeas_gpu._solve import solve
from linfeas_gpu._problem import Problem
