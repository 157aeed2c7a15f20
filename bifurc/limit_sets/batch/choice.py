"""The batch that suits a kind of model."""

from bifurc.limit_sets.batch.batch import Batch
from bifurc.limit_sets.batch.delayed import DelayedBatch
from bifurc.systems.dynamics import Dynamics


def batch_for(dynamics: Dynamics) -> type[Batch]:
    return DelayedBatch if dynamics.looks_back else Batch
