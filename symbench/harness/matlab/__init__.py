"""Black-box methods in .m files, which Octave or MATLAB runs while the cost stays in Python."""
