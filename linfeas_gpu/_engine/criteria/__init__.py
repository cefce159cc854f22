"""The optima that can be asked for. Each judges a value and a bound, and brings its own words."""

from linfeas_gpu._engine.criteria.center import Center
from linfeas_gpu._engine.criteria.criterion import Criterion
from linfeas_gpu._engine.criteria.linear import Greatest, Least
from linfeas_gpu._engine.criteria.project import Project
from linfeas_gpu._engine.criteria.repair import Repair
from linfeas_gpu._engine.criteria.tighten import Tighten

#: By the name under which an answer is shown and saved.
CRITERIA: dict[str, type[Criterion]] = {
    kind.name: kind for kind in (Tighten, Repair, Project, Center, Least, Greatest)
}
