"""What the compiled kernels stand on: the JIT decorator, SIMD lanes and the worker pool."""
