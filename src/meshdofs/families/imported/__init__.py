"""Elements of other libraries, with their own basis functions and local DOF order."""
