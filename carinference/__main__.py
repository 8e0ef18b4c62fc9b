"""Run the command line as `python -m carinference`."""

from carinference.io.cli import main

raise SystemExit(main())
