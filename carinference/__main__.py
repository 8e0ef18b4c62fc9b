"""Run the command line as `python -m carinference`."""

from carinference.cli.main import main

raise SystemExit(main())
