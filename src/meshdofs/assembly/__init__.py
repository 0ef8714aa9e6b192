"""What assemblers need from a DOF map: sparse matrices, fields and derived spaces."""
