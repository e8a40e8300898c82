"""Proofs about tree ensembles: reasons, robustness, equivalence and compiled decision graphs."""

from ._answers import Bounds, Reason, Reasons, Verdict
from ._graph import DecisionGraph, compile
from ._prover import Prover, equivalent

__all__ = ["Bounds", "DecisionGraph", "Prover", "Reason", "Reasons", "Verdict", "compile", "equivalent"]
