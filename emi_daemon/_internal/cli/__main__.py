"""`python -m emi_daemon._internal.cli` is `emictl`."""

from emi_daemon._internal.cli.emictl import main

raise SystemExit(main())
