"""The stored graph that every algorithm samples into, and how kernels are compiled.

State is named tuples of arrays; scalars live in a one-record array, so that kernels can change
them. Kernels check no bounds: the classes above them validate all that they pass in.
"""
