def cheaper_exchange(model):
    return "exact"
