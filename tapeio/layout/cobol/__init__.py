"""A layout from a COBOL copybook, by IBM's "Enterprise COBOL for z/OS Language Reference". Nothing in it is run."""
