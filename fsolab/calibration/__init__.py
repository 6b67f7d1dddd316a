"""Measure how a bench differs from its file. docs/calibration.md says what it finds.

`procedure` records the plans of `sweeps`, and `from_recordings` then takes these steps:

1. `readings` reduces the samples to `dwells`. `checks` refuses what is wrong by any model.
2. `cabling` finds out which channel is which output.
3. `screening` fits round Gaussians with `fit`, and leaves out lenses and dwells that are wild.
4. `departures` fits polynomials to what is left, with `smoothing`. `shapes` reads the form of the
   spots and of the beam from them.
5. `choice` takes `gaussian_model` if the polynomials add nothing, and else `measured_model`. The
   first gets its true angles from `scales` and the second from `axes`, by what `trust` allows.
6. `ranges`, `allowances` and `lag` add the valid range, the error bars and the actuators' lag.
7. `validation` tests the result on fresh points. `recheck` repeats that test on another day.
8. `diagnosis` words the findings, and `file_text` the file.
"""
