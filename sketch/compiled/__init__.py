"""What all compiled code is built from, in `sketch` and in `consumer`. It knows nothing of graphs.

A kernel is a compiled function that Python calls. Its state is named tuples of arrays. Scalars live
in an array of one record, so that a kernel can change them. Kernels check no bounds, so their
callers validate all that they pass in.
"""
