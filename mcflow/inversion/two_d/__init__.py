"""The linear problem in radius and latitude, which the map and the fit of the tachocline share.

Read the modules in this order:

- `angular`: the rotation as a sum of components Ω_s(r), each with a fixed shape in latitude.
- `kernels`: the forward problem, in which each odd a-coefficient depends on one component alone.
- `design`: one data set, weighted by its errors and reduced to a few numbers for each component.
- `series`, `joint`: many epochs in coordinates that they share, and their combination into one problem.
- `scatter`: the errors that the data really have, from the scatter of the epochs about each other.
- `sums`: how the sums over two runs of epochs add up, so that a long series can be taken in parts.
"""
