"""From logs to a problem file. `docs/fitting.md` gives the reasons for each step."""
