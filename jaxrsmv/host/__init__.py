"""Only a name under which earlier releases pickled results."""
