"""``python -m jfgm``."""

from jfgm.cli import main

raise SystemExit(main())
