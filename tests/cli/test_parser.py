from pwresp.cli.parser import parse


def test_a_negative_number_is_a_value_in_any_notation():
    args = parse(["alpha", "Si", "--omega", "-3", "-.5", "-1e-1", "--scissor", "-2E-1"])
    assert args.omega == [-3, -0.5, -0.1]
    assert args.scissor == -0.2
