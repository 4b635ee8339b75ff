"""`python -m emi_daemon.cli` is `emictl`."""

from emi_daemon.cli.emictl import main

raise SystemExit(main())
