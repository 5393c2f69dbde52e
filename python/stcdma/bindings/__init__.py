"""The C++ kernels. Internal: they take exactly the array types and shapes that the stubs give."""
