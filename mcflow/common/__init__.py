"""Small tools that every other folder may use. They import nothing else of mcflow.

- `errors`, `notices`, `flags`: what mcflow raises and warns with, and the bits that mark a doubtful result.
- `arrays`, `variables`: the array types of annotations, and how an array of a store is declared.
- `paths`, `text`, `zarr_files`: reading the user's files, and the files of a store.
- `in_memory`: a Dataset or a table in the place of a file.
- `validation`, `value_types`: checking settings, and saying what is wrong with them.
- `compiled`, `machine_code`: numba's decorators, and a safe cache of what they compile.
- `locking`, `memo`: a lock between processes, and a cache in memory.
"""
