"""The loops that touch every sample: in C where the install had a compiler, else in NumPy.

Both give identical results.
"""
