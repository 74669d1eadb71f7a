"""The oracle for design problems: linear and `max` objectives, in which a limit decides."""
