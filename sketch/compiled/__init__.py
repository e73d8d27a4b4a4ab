"""What all compiled code is built from, in `sketch` and in `consumer`. It knows nothing of graphs.

State is named tuples of arrays; scalars live in a one-record array, so that kernels can change
them. Kernels check no bounds: the classes above them validate all that they pass in.
"""
