"""The paper's Table I and Figures 2 and 3, computed afresh."""
