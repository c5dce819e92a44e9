"""All that numba compiles, and every constant that it reads."""
