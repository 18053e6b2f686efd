def prove_all(*a, **k):
    raise NotImplementedError
