"""Names that the format fixes, and that the writers and the readers of a store must agree on."""

# The folders of the cubes inside a store of results from observed data.
#: The fits to the observed data themselves, in a tachocline or a structure.
FITS = "fits"
#: The simulations that calibrate the errors.
CALIBRATION = "calibration"
#: The same for the joint fit of a tachocline's epochs alone, which may need more of them.
JOINT_CALIBRATION = "joint_calibration"
#: The simulations for the error band around the profile, in an inversion or a structure.
BAND = "band"
#: The simulations for a tachocline's tests: of its shape, of the analysis choices, and of constancy in time.
SHAPE_TESTS = "shape_tests"
CHOICES = "choices"
CONSTANCY = "constancy"
#: The simulations for the depth of mixing, in a structure.
MIXING = "mixing"

#: The attribute of calibrated results that has, as JSON, how many realizations of each folder they rest on.
REACHED = "realizations_reached"

#: The label of the data set that is all the epochs together.
JOINT = "joint"

#: The attribute `calibration`, if one radial profile is simulated at a time.
IN_1D = "1D"
#: The attribute `calibration`, if the simulated Sun varies with latitude.
IN_2D = "2D"

#: The attribute of a map's store that says whose density its J₂ and angular momentum rest on.
MOMENTS_DENSITY = "moments_density"

#: The attribute `subject` of a cube that is about the peak in the sound speed.
PEAK = "peak"

#: The attribute of a merged cube whose parts did not fill it. Its frame may have holes too, so the run that
#: fills it writes it anew.
HAS_HOLES = "has_holes"

#: The values of the attribute `kind`, and what a message calls a store of each.
KINDS = {
    "cube": "a cube",
    "inversion": "an inversion",
    "tachocline": "a fit of the tachocline",
    "structure": "an inversion for the structure",
    "surface": "an inversion for the shear under the surface",
    "kernels": "a set of kernels",
    "fits": "the fits inside another store",
}
#: The kinds that hold results from observed data.
OBSERVED_KINDS = ("inversion", "tachocline", "structure", "surface")
