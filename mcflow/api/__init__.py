"""The public functions that join several folders, one module to a subject. `mcflow/__init__.py` names them.

They take arguments as users give them, and return Datasets. Nothing is imported here, so that each function
loads only what it needs.
"""
