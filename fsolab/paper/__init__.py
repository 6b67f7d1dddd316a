"""The paper's Table I and Figures 2 and 3, computed afresh, and all five methods beside them.

M. Dashtebozorgi, M. Ghanbari, R. Ammuri, M. Hasna and K. Qaraqe, "Learning-Free Hierarchical
Joint Estimation of AoA, Pointing Error, Receiver Jitter, and Turbulence in Multi-Aperture FSO
Systems".
"""
