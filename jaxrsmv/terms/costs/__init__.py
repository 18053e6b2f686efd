"""The costs. Each module here holds one term, which `jaxrsmv.terms.registry` finds."""
