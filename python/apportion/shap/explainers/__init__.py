"""The explainers, under their long names and their short ones."""

from ._explainer import Explainer
from ._gradient import DeepExplainer, GradientExplainer
from ._kernel import KernelExplainer, SamplingExplainer
from ._linear import LinearExplainer
from ._masked import CoalitionExplainer, ExactExplainer, PartitionExplainer, PermutationExplainer
from ._tree import TreeExplainer

GPUTreeExplainer = GPUTree = Tree = TreeExplainer
Coalition = CoalitionExplainer
Deep = DeepExplainer
Exact = ExactExplainer
Gradient = GradientExplainer
Kernel = KernelExplainer
Linear = LinearExplainer
Partition = PartitionExplainer
Permutation = PermutationExplainer
Sampling = SamplingExplainer

__all__ = [
    "Coalition",
    "CoalitionExplainer",
    "Deep",
    "DeepExplainer",
    "Exact",
    "ExactExplainer",
    "Explainer",
    "GPUTree",
    "GPUTreeExplainer",
    "Gradient",
    "GradientExplainer",
    "Kernel",
    "KernelExplainer",
    "Linear",
    "LinearExplainer",
    "Partition",
    "PartitionExplainer",
    "Permutation",
    "PermutationExplainer",
    "Sampling",
    "SamplingExplainer",
    "Tree",
    "TreeExplainer",
]
