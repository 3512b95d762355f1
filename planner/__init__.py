"""The offline half: problems, logs, policies, calibration and the compiler. Use it through `edgecusum`."""
